package server

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/redoubt-db/redoubt/protocol"
)

func TestPipelineOverLargeCollectionsSeesEachEarlierCommand(t *testing.T) {
	t.Parallel()
	c := startServer(t).connect()
	const size = 5000
	set, hash, sorted := []string{"SADD", "set"}, []string{"HSET", "hash"}, []string{"ZADD", "sorted"}
	for i := range size {
		number := strconv.Itoa(i)
		set, hash, sorted = append(set, "m"+number), append(hash, "m"+number, number), append(sorted, number, "m"+number)
	}
	for _, fill := range [][]string{set, hash, sorted} {
		c.check(string(protocol.AppendCommand(nil, fill...)), strconv.Itoa(size))
	}
	const wrongType = "-WRONGTYPE Operation against a key holding the wrong kind of value"
	c.send("sismember set m7", "srem set m7", "sismember set m7", "hget hash m8", "zadd sorted xx ch 0.5 m9", "zscore sorted m9",
		"hget set m8", "sadd", `sadd "" a`, "hget missing m1", "del hash", "hget hash m8", "select 1", "sismember set m1")
	c.expect("1", "1", "0", `"8"`, "1", `"0.5"`,
		wrongType, "-ERR wrong number of arguments for 'sadd' command", "1", "nil", "1", "nil", "OK", "0")
}

func TestClientsThatShareLargeBuffersGetTheirOwnValues(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	for client := range 6 {
		t.Run(strconv.Itoa(client), func(t *testing.T) {
			t.Parallel()
			c, key := s.connect(), fmt.Sprint("key", client)
			c.t = t
			for round := range 100 {
				value := strings.Repeat(fmt.Sprintf("%d:%03d", client, round), []int{2000, 2000, 1, 30_000, 30_000}[round%5])
				c.send(string(protocol.AppendCommand(nil, "SET", key, value)), "get "+key)
				c.expect("OK")
				if got, _ := c.receiveValue(); got.Text != value {
					t.Fatalf("round %d read %.20q", round, got.Text)
				}
			}
		})
	}
}
