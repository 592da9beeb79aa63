export CGO_ENABLED := 0

# How long each fuzz target runs.
FUZZTIME ?= 5s
# The most KiB that each of its processes may map for writing, so that allocating on a claimed length fails the run.
FUZZMEMORY ?= 2097152

.PHONY: build extras install uninstall dist test test-clients lint docs demo bench profile simulate chaos soak compare fuzz clean

build:
	go build -trimpath -o bin/ ./cmd/...

PREFIX ?= /usr/local

# What an installation holds besides the programs and the files of the checkout.
extras: build
	@mkdir -p bin/extras
	packaging/licenses.sh >bin/extras/THIRD-PARTY-LICENSES
	bin/redoubt completion bash >bin/extras/redoubt
	bin/redoubt completion zsh >bin/extras/_redoubt
	bin/redoubt completion fish >bin/extras/redoubt.fish

# Some shells leave the tilde of PREFIX=~/.local as it is.
TREE = "$(DESTDIR)$(patsubst ~/%,$(HOME)/%,$(PREFIX))"

install: extras
	packaging/install.sh bin $(TREE)

uninstall:
	rm -f $(addprefix $(TREE)/,bin/redoubt bin/redoubt-server bin/redoubt-sentinel \
		share/bash-completion/completions/redoubt share/zsh/site-functions/_redoubt share/fish/vendor_completions.d/redoubt.fish)
	rm -rf $(addprefix $(TREE)/,lib/redoubt share/redoubt share/doc/redoubt)

PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
# With NFPM empty there is no .deb.
NFPM ?= go run github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0

dist: extras
	NFPM="$(NFPM)" packaging/dist.sh $(PLATFORMS)

test:
	go test ./...

NODE_CLIENTS := integration/clients/testdata/node

# go test cannot see that a library has changed, hence -count.
test-clients: $(NODE_CLIENTS)/node_modules/.package-lock.json
	go test -tags clients -count 1 ./integration/clients

$(NODE_CLIENTS)/node_modules/.package-lock.json: $(NODE_CLIENTS)/package-lock.json
	cd $(NODE_CLIENTS) && npm ci --ignore-scripts --no-audit --no-fund

lint:
	@unformatted=$$(gofmt -l .) || exit 1; \
	if [ -n "$$unformatted" ]; then echo "Run gofmt -w on:"; echo "$$unformatted"; exit 1; fi
	go vet -tags clients ./...
	go tool staticcheck -tags clients ./...
	GOOS=darwin go build -pgo=off ./...

# The reference pages are made from the tables of directives and commands, by the tests that keep them current.
docs:
	REDOUBT_WRITE_DOCS=1 go test ./server ./sentinel -count 1 -run '^TestReferenceOf'

demo: build
	bin/redoubt demo

# BENCH holds the benchmark's arguments.
bench: build
	go run ./bench $(BENCH)

# The compiler finds default.pgo by itself. A profile names its program, so that is built outside the checkout.
profile:
	folder=$$(mktemp -d) && go build -trimpath -o $$folder/ ./bench/profile && \
		GOMAXPROCS=1 $$folder/profile $$folder/cpu && mv $$folder/cpu cmd/redoubt-server/default.pgo && rm -r $$folder

# SEEDS is how many histories to simulate, from the seed FIRST on.
SEEDS ?= 200000
FIRST ?= 1

simulate:
	go test ./sentinel/internal/simulation -v -timeout 0 -seeds $(SEEDS) -first $(FIRST)

# SEQUENCES is how many command sequences to compare with Redis, from the seed FIRST on.
SEQUENCES ?= 1000

compare:
	go test ./integration/differential -count 1 -timeout 0 -seeds $(SEQUENCES) -first-seed $(FIRST)

# CHAOS_SEEDS drills of a minute each, from the seed FIRST on, JOBS at a time. Each leaves its output in bin/chaos.
CHAOS_SEEDS ?= 30
JOBS ?= 2

chaos: build
	@rm -rf bin/chaos && mkdir bin/chaos
	@seq $(FIRST) $$(($(FIRST) + $(CHAOS_SEEDS) - 1)) | xargs -n 1 -P $(JOBS) sh -c \
		'if bin/redoubt drill chaos --seed $$0 --html bin/chaos/$$0.html >bin/chaos/$$0.txt 2>&1; \
		then echo "seed $$0 passed"; else echo "seed $$0 FAILED: see bin/chaos/$$0.txt"; exit 1; fi'

SOAK_TIME ?= 1h

soak: build
	bin/redoubt drill soak --duration $(SOAK_TIME) --json bin/soak.json --html bin/soak.html

# go test fuzzes one target at a time.
fuzz:
	@set -e; packages=$$(go list ./...); for package in $$packages; do \
		targets=$$(go test -list '^Fuzz' $$package) || { echo "$$targets"; exit 1; }; \
		for target in $$(echo "$$targets" | grep '^Fuzz'); do \
			echo "$$package $$target"; \
			go test -exec "sh -c 'ulimit -d $(FUZZMEMORY) && exec \"\$$@\"' capped" -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) $$package; \
		done; \
	done

clean:
	rm -rf bin dist
