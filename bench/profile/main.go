// Command profile writes the CPU profile by which the compiler optimises redoubt-server.
// It runs a server in this process, under redis-benchmark's usual commands.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"runtime/pprof"
	"strconv"
	"time"

	"github.com/redoubt-db/redoubt/internal/drill/await"
	"github.com/redoubt-db/redoubt/internal/drill/port"
	"github.com/redoubt-db/redoubt/server"
)

const counterScript = `local n = tonumber(redis.call('GET', KEYS[1])) or 0
if n < 100 then redis.call('SET', KEYS[1], n + 1, 'PX', 60000) end
return n`

// loads are arguments of redis-benchmark. Deep pipelines put most samples in the server's own code.
func loads() [][]string {
	return [][]string{
		{"-P", "64", "-n", "3000000", "-t", "ping,set,get,incr,lpush,rpush,lpop,rpop,sadd,hset"},
		{"-P", "64", "-n", "500000", "-t", "spop,zadd,zpopmin,mset"},
		{"-P", "16", "-n", "100000", "-t", "lrange_100"},
		{"-P", "64", "-n", "2000000", "XADD", "stream", "*", "field", "value"},
		{"-P", "64", "-n", "500000", "EVAL", counterScript, "1", "limit:__rand_int__"},
		{"-n", "300000", "-t", "set,get"},
	}
}

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: profile FILE")
		os.Exit(2)
	}
	if err := run(os.Args[1]); err != nil {
		fmt.Fprintln(os.Stderr, "profile:", err)
		os.Exit(1)
	}
}

func run(path string) (err error) {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Minute)
	defer cancel()
	dir, err := os.MkdirTemp("", "redoubt-profile")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	reserved, err := port.Reserve()
	if err != nil {
		return err
	}
	defer reserved.Release()
	config, err := server.LoadConfig([]string{
		"--bind", port.Host, "--port", strconv.Itoa(reserved.Number), "--dir", dir, "--loglevel", "warning",
		"--save", "", "--appendonly", "yes", "--auto-aof-rewrite-percentage", "0",
	})
	if err != nil {
		return err
	}
	s, err := server.New(config)
	if err != nil {
		return err
	}
	ended := make(chan error)
	go func() { ended <- s.Run(ctx) }()
	defer func() {
		cancel()
		err = errors.Join(err, <-ended)
	}()
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(record(ctx, reserved.Number, file), file.Close())
}

func record(ctx context.Context, number int, profile io.Writer) error {
	err := await.Until(ctx, "the server", func() error {
		conn, err := net.Dial("tcp", port.Addr(number))
		if err != nil {
			return err
		}
		return conn.Close()
	})
	if err != nil {
		return err
	}
	if err := pprof.StartCPUProfile(profile); err != nil {
		return err
	}
	defer pprof.StopCPUProfile()
	for _, load := range loads() {
		arguments := append([]string{"-h", port.Host, "-p", strconv.Itoa(number), "-r", "1000000", "--csv"}, load...)
		if output, err := exec.CommandContext(ctx, "redis-benchmark", arguments...).CombinedOutput(); err != nil {
			return fmt.Errorf("redis-benchmark: %w\n%s", err, output)
		}
	}
	return nil
}
