// Package harness lets a test run the built programs, or Redis's, and talk to them from
// outside. Whatever it starts ends with the test, and a failed test prints the logs.
package harness

import (
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9/logging"

	"github.com/redoubt-db/redoubt/internal/drill/node"
)

const (
	// binVariable names a folder of programs to test, in place of building them.
	binVariable = "REDOUBT_TEST_BIN"
)

// Product says whose programs to run.
type Product string

// The products, by the prefix of their programs' names.
const (
	Redoubt Product = "redoubt"
	Redis   Product = "redis"
)

// Main builds the named programs, or else all, once and runs the tests. Call it from TestMain.
func Main(m *testing.M, programs ...string) int {
	logging.Disable()
	// These tests mostly wait, so more of them fit than there are cores. The command line still overrides this.
	if err := flag.Set("test.parallel", strconv.Itoa(min(4*runtime.GOMAXPROCS(0), 16))); err != nil {
		panic(err)
	}
	flag.Parse()
	if os.Getenv(binVariable) != "" {
		return m.Run()
	}
	folder, err := os.MkdirTemp("", "redoubt-bin-")
	if err == nil {
		defer os.RemoveAll(folder)
		err = build(folder, programs)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "build the programs:", err)
		return 1
	}
	return m.Run()
}

// moduleRoot returns the way up from a test's folder to the one with go.mod.
func moduleRoot() string {
	if _, err := os.Stat("../go.mod"); err == nil {
		return ".."
	}
	return "../.."
}

func build(folder string, programs []string) error {
	if len(programs) == 0 {
		programs = []string{"..."}
	}
	// Building by the profile would compile every package a second time.
	command := exec.Command("go", "build", "-pgo=off", "-o", folder+"/")
	for _, program := range programs {
		command.Args = append(command.Args, "./cmd/"+program)
	}
	command.Dir = moduleRoot()
	command.Env = append(os.Environ(), "CGO_ENABLED=0")
	command.Stderr = os.Stderr
	if err := command.Run(); err != nil {
		return err
	}
	return os.Setenv(binVariable, folder)
}

// Binary returns the path of one of the built programs, such as "redoubt".
func Binary(t *testing.T, name string) string {
	t.Helper()
	// `go test` would reuse a cached pass after a change to the programs, unless the test has listed their folders.
	root := moduleRoot()
	Must(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != root && strings.HasPrefix(entry.Name(), ".") {
			return filepath.SkipDir
		}
		return nil
	}))
	return filepath.Join(os.Getenv(binVariable), name)
}

// RedisBinary is Tool for one of Redis's programs.
func RedisBinary(t *testing.T, name string) string {
	t.Helper()
	return Tool(t, name)
}

// Tool returns the path of an outside program. Without it the test is skipped, but fails in CI.
func Tool(t *testing.T, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err == nil {
		return path
	}
	if os.Getenv("CI") == "true" {
		t.Fatalf("%s is not on PATH, and tests may not skip in CI", name)
	}
	t.Skipf("%s is not on PATH; install it to run this test", name)
	return ""
}

// Program returns the product's server or sentinel.
func (p Product) Program(t *testing.T, kind node.Kind) node.Program {
	t.Helper()
	locate := Binary
	if p == Redis {
		locate = RedisBinary
	}
	program, err := node.FindProgram(t.Context(), locate(t, string(p)+"-"+string(kind)))
	Must(t, err)
	return program
}
