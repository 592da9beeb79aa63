package settings

import (
	"maps"
	"math"

	"github.com/redoubt-db/redoubt/internal/config"
)

// inertValues holds, by name, the values of the directives that have no effect, so that
// tools which compare CONFIG GET with what they asked for are content.
type inertValues map[string]string

// scratch is where the value of such a directive is checked.
type scratch struct {
	flag   bool
	number int64
	choice int
	text   string
}

// inertKind is how the value of such a directive is spelt.
type inertKind = config.Value[scratch]

func anyBool() inertKind { return config.Bool(func(s *scratch) *bool { return &s.flag }) }

func anyText() inertKind { return config.String(func(s *scratch) *string { return &s.text }) }

func anySize() inertKind {
	return config.Size(func(s *scratch) *int64 { return &s.number }, 0, math.MaxInt64)
}

func anyInt(least, most int64) inertKind {
	return config.Int(func(s *scratch) *int64 { return &s.number }, least, most)
}

func anyOf(names ...string) inertKind {
	return config.Enum(func(s *scratch) *int { return &s.choice }, names...)
}

// inert returns a directive that is checked and remembered, and has no effect for the reason given.
func inert(name, initial string, kind inertKind, reason string) directive {
	return directive{
		Name: name, Default: initial, Flags: config.NoEffect, Help: reason,
		Value: config.Value[Settings]{
			Accepts:   kind.Accepts,
			Arguments: 1,
			Set: func(s *Settings, args []string) error {
				var checked scratch
				if err := kind.Set(&checked, args); err != nil {
					return err
				}
				// Only what differs from the default is kept, so that equal settings compare equal.
				values := inertValues{}
				maps.Copy(values, s.inert)
				if values[name] = kind.Get(&checked); values[name] == initial {
					delete(values, name)
				}
				s.inert = values
				return nil
			},
			Get: func(s *Settings) string {
				if value, changed := s.inert[name]; changed {
					return value
				}
				return initial
			},
		},
	}
}

func immutable(d directive) directive {
	d.Flags |= config.Immutable
	return d
}

func alias(name string, d directive) directive {
	d.Alias = name
	return d
}

func inertDirectives() []directive {
	const (
		threads  = "Every connection reads and writes in parallel with the others already."
		oneSet   = "Background work runs within server_cpulist."
		title    = "The process keeps its command line as its title."
		obsolete = "Redis 7.0 ignores it too."
		newer    = "It is from Redis 7.2. As in 7.0, only a set of integers is packed."
	)
	return []directive{
		inert("activerehashing", "yes", anyBool(), "Tables grow a segment at a time, so there is no rehash to finish."),
		inert("active-defrag-max-scan-fields", "1000", anyInt(1, math.MaxInt64), "Large collections are on the Go heap, which is not defragmented."),
		immutable(inert("always-show-logo", "no", anyBool(), "There is no logo.")),
		inert("crash-memcheck-enabled", "yes", anyBool(), "A crash runs no memory test."),
		immutable(inert("disable-thp", "yes", anyBool(), "The server never forks, and asks for huge pages only for its hash tables and during bulk loads.")),
		inert("dynamic-hz", "yes", anyBool(), "Clients are reviewed once a second, however many there are."),
		immutable(inert("enable-module-command", "no", anyOf("no", "yes", "local"), "No module can be loaded.")),
		inert("ignore-warnings", "", anyText(), "The warnings that it silences are about forking."),
		immutable(inert("io-threads", "1", anyInt(1, 128), threads)),
		immutable(inert("io-threads-do-reads", "no", anyBool(), threads)),
		inert("jemalloc-bg-thread", "yes", anyBool(), "There is no jemalloc."),
		inert("lazyfree-lazy-server-del", "no", anyBool(), "A large value that is overwritten is always freed in the background."),
		inert("lazyfree-lazy-user-flush", "no", anyBool(), "FLUSHDB and FLUSHALL always free memory in the background."),
		inert("loading-process-events-interval-bytes", "2097152", anySize(), "Clients are answered throughout a load."),
		inert("locale-collate", "", anyText(), "It is from Redis 7.2. Strings always sort by their bytes."),
		inert("replica-ignore-disk-write-errors", "no", anyBool(), "A replica whose disk fails goes on applying writes, and reports none of them as durable."),
		inert("set-max-listpack-entries", "128", anyInt(0, math.MaxInt64), newer),
		inert("set-max-listpack-value", "64", anyInt(0, math.MaxInt64), newer),
		alias("slave-lazy-flush", inert("replica-lazy-flush", "no", anyBool(), "A replica always frees its old data in the background.")),
		immutable(inert("aof_rewrite_cpulist", "", anyText(), oneSet)),
		immutable(inert("bgsave_cpulist", "", anyText(), oneSet)),
		immutable(inert("bio_cpulist", "", anyText(), oneSet)),
		immutable(inert("set-proc-title", "yes", anyBool(), title)),
		inert("proc-title-template", "{title} {listen-addr} {server-mode}", anyText(), title),
		inert("sanitize-dump-payload", "no", anyOf("no", "yes", "clients"), "Every payload is fully validated."),
		inert("use-exit-on-panic", "no", anyBool(), "A crash always ends in an exit."),
		inert("watchdog-period", "0", anyInt(0, maxInt), "There is no watchdog. SIGQUIT prints every stack and exits."),
		inert("list-max-ziplist-entries", "", anyText(), obsolete),
		inert("list-max-ziplist-value", "", anyText(), obsolete),
	}
}

// clusterDirectives are those that Redis, too, ignores while cluster-enabled is no.
func clusterDirectives() []directive {
	const reason = "There is no cluster mode."
	return []directive{
		inert("cluster-allow-pubsubshard-when-down", "yes", anyBool(), reason),
		inert("cluster-allow-reads-when-down", "no", anyBool(), reason),
		inert("cluster-allow-replica-migration", "yes", anyBool(), reason),
		inert("cluster-announce-bus-port", "0", anyInt(0, maxPort), reason),
		inert("cluster-announce-hostname", "", anyText(), reason),
		inert("cluster-announce-ip", "", anyText(), reason),
		inert("cluster-announce-port", "0", anyInt(0, maxPort), reason),
		inert("cluster-announce-tls-port", "0", anyInt(0, maxPort), reason),
		immutable(inert("cluster-config-file", "nodes.conf", anyText(), reason)),
		inert("cluster-link-sendbuf-limit", "0", anySize(), reason),
		inert("cluster-migration-barrier", "1", anyInt(0, maxInt), reason),
		inert("cluster-node-timeout", "15000", anyInt(0, math.MaxInt64), reason),
		immutable(inert("cluster-port", "0", anyInt(0, maxPort), reason)),
		inert("cluster-preferred-endpoint-type", "ip", anyOf("ip", "hostname", "unknown-endpoint"), reason),
		alias("cluster-slave-no-failover", inert("cluster-replica-no-failover", "no", anyBool(), reason)),
		alias("cluster-slave-validity-factor", inert("cluster-replica-validity-factor", "10", anyInt(0, maxInt), reason)),
		inert("cluster-require-full-coverage", "yes", anyBool(), reason),
	}
}
