package integration

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-db/redoubt/integration/internal/harness"
	"github.com/redoubt-db/redoubt/internal/drill/group"
	"github.com/redoubt-db/redoubt/internal/drill/node"
)

func TestMonitorSetAndRemoveAreSaidOnceAndMayBeRepeated(t *testing.T) {
	t.Parallel()
	master := harness.StartServer(t, redoubt)
	sentinels := newSentinels(t, 3)
	startEach(sentinels, peerLines(sentinels...)...)
	waitVoters(t, sentinels...)
	for index, step := range []struct{ command, field, want string }{
		{"MONITOR mymaster 127.0.0.1 " + portText(master) + " 2", "quorum", "2"},
		{"SET mymaster down-after-milliseconds 2000 parallel-syncs 4", "parallel-syncs", "4"},
		{"REMOVE mymaster", "name", ""},
	} {
		for turn := range sentinels {
			tell(t, sentinels[(index+turn)%3], "OK", strings.Fields(step.command)...)
			waitMasterField(t, sentinels, step.field, step.want)
		}
	}
	tell(t, sentinels[0], "-ERR No such master with that name", "REMOVE", "mymaster")

	tell(t, sentinels[0], "OK", "MONITOR", "mymaster", "127.0.0.1", portText(master), "2")
	tell(t, sentinels[0], "Invalid argument '0'", "SET", "mymaster", "quorum", "3", "failover-timeout", "0")
	sentinels[1].Kill()
	sentinels[2].Kill()
	waitNoQuorum(t, sentinels[0])
	for _, command := range []string{"SET mymaster quorum 1", "REMOVE mymaster", "MONITOR other 127.0.0.1 " + portText(master) + " 1", "RESET *"} {
		wantContains(t, sentinels[0].Do(strings.Fields("SENTINEL "+command)...).String(), "-NOQUORUM", "majority")
	}
	waitMasterField(t, sentinels[:1], "quorum", "2")
	sentinels[0].Want("[127.0.0.1 "+portText(master)+"]", "SENTINEL", "GET-PRIMARY-ADDR-BY-NAME", "mymaster")
}

func TestSentinelsThatAreSetUpByCommandsAloneFormAGroup(t *testing.T) {
	t.Parallel()
	master := harness.NewNode(t, redoubt, node.Server)
	replica := harness.NewNode(t, redoubt, node.Server, "masterauth hush", harness.ReplicaOf(master.Port))
	master.Password, replica.Password = "hush", "hush"
	startEach([]*harness.Node{master, replica})
	replica.WaitFollows(master)
	// As an operator for Kubernetes does it: a placeholder in the file, then the same commands to each.
	sentinels := startEach(newSentinels(t, 3, fmt.Sprintf("sentinel monitor mymaster 127.0.0.1 %d 2", freePort(t))))
	for index, sentinel := range sentinels {
		tell(t, sentinel, "OK", "REMOVE", "mymaster")
		tell(t, sentinel, "OK", "MONITOR", "mymaster", "127.0.0.1", portText(master), "2")
		tell(t, sentinel, "OK", "SET", "mymaster", "auth-pass", "hush", "down-after-milliseconds", "1000")
		if index == 0 {
			restartWith(t, sentinel)
			waitMasterField(t, sentinels[:1], "num-slaves", "1")
		}
	}
	waitVoters(t, sentinels...)
	waitMasterField(t, sentinels, "num-slaves", "1")
	master.Kill()
	waitMasterField(t, sentinels, "port", portText(replica))
}

func TestWithAutoFailoverOffOnlyAnOperatorMovesTheMaster(t *testing.T) {
	onBothServers(t, func(t *testing.T, servers harness.Product) {
		g := harness.StartGroup(t, servers, redoubt)
		tell(t, g.Sentinels[0], "OK", "SET", "mymaster", "auto-failover", "no")
		waitMasterField(t, g.Sentinels, "auto-failover", "no")
		g.WaitEvent(g.Sentinels[2], "+set", masterPayload(g.Servers[0])+" auto-failover no")
		g.Servers[0].Freeze()
		g.WaitEvent(nil, "+odown", masterPayload(g.Servers[0]))
		wantNoFailover(t, g)
		waitReport(t, g.Sentinels[1], false, "auto-failover is off")
		g.Servers[0].Kill()
		g.Sentinels[1].Want("OK", "SENTINEL", "FAILOVER", "mymaster")
		g.WaitFailover(g.Servers[0])
	})
}

func TestForgetAndResetDropOnlyWhatIsGone(t *testing.T) {
	t.Parallel()
	g := harness.StartGroup(t, redoubt, redoubt, byHellos, func(spec *group.Spec) { spec.ServerPorts = make([]int, 4) })
	forget := func(server *harness.Node) []string {
		return []string{"FORGET", "mymaster", "127.0.0.1", portText(server)}
	}
	tell(t, g.Sentinels[0], "is the master", forget(g.Servers[0])...)
	tell(t, g.Sentinels[0], "still follows", forget(g.Servers[1])...)
	g.Servers[1].Kill()
	g.Sentinels[0].WaitFor("OK", append([]string{"SENTINEL"}, forget(g.Servers[1])...)...)
	harness.Throughout(t, 1500*time.Millisecond, func() error {
		if replicas := g.Sentinels[0].Do("SENTINEL", "REPLICAS", "mymaster"); len(replicas.Items) != 2 {
			return fmt.Errorf("the replicas are %s", replicas)
		}
		return nil
	})
	g.Sentinels[1].WaitFor("OK", append([]string{"SENTINEL"}, forget(g.Servers[1])...)...)

	g.Servers[2].Kill()
	g.Sentinels[2].Kill()
	g.WaitEvent(g.Sentinels[0], "+sdown", "sentinel ")
	g.WaitEvent(g.Sentinels[1], "+sdown", "sentinel ")
	tell(t, g.Sentinels[0], "1", "RESET", "my*")
	g.WaitEvent(g.Sentinels[0], "+reset-master", masterPayload(g.Servers[0]))
	waitMasterField(t, g.Sentinels[:2], "num-slaves", "1")
	waitVoters(t, g.Sentinels[:2]...)
	g.Sentinels[2].Start()
	waitVoters(t, g.Sentinels...)
}

func TestScriptsGetStockArguments(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	script, calls := filepath.Join(folder, "script"), filepath.Join(folder, "calls")
	harness.Must(t, os.WriteFile(script, []byte("#!/bin/sh\nIFS='|'\necho \"$*\" >>'"+calls+"'\n"), 0o700))
	g := harness.NewGroup(t, redoubt, redoubt)
	g.Sentinels[0].Directives = []string{"sentinel notification-script mymaster " + script}
	for _, sentinel := range g.Sentinels {
		sentinel.Directives = append(sentinel.Directives, "sentinel deny-scripts-reconfig no")
	}
	g.Start()
	tell(t, g.Sentinels[1], "OK", "SET", "mymaster", "client-reconfig-script", script)
	waitMasterField(t, g.Sentinels, "client-reconfig-script", script)
	old := g.Servers[0]
	old.Kill()
	move := fmt.Sprintf("|start|127.0.0.1|%d|127.0.0.1|%d\n", old.Port, g.WaitFailover(old).Port)
	harness.Eventually(t, "the scripts", func() error {
		text, _ := os.ReadFile(calls)
		for line, count := range map[string]int{"mymaster|leader" + move: 1, "mymaster|observer" + move: 2, "+switch-master|mymaster 127": 1, "+slave|": 0} {
			if strings.Count(string(text), line) != count {
				return fmt.Errorf("want %q %d times in:\n%s", line, count, text)
			}
		}
		return nil
	})
}

func TestRenamedCommandsAreUsed(t *testing.T) {
	t.Parallel()
	var onServers, onSentinels []string
	for _, command := range []string{"SLAVEOF", "CONFIG", "INFO", "CLIENT", "MULTI", "EXEC", "PUBLISH", "SUBSCRIBE"} {
		onServers = append(onServers, fmt.Sprintf("rename-command %s my-%[1]s", command))
		onSentinels = append(onSentinels, fmt.Sprintf("sentinel rename-command mymaster %s my-%[1]s", command))
	}
	master := harness.StartServer(t, redis, onServers...)
	replica := harness.StartServer(t, redis, append(onServers, harness.ReplicaOf(master.Port))...)
	sentinels := startEach(newSentinels(t, 1, monitorLines("127.0.0.1", master, 1)...), onSentinels...)
	waitReport(t, sentinels[0], true)
	wantContains(t, sentinels[0].Do("SENTINEL", "INFO-CACHE", "mymaster").String(), "role:master", "role:slave")
	master.Kill()
	waitMasterField(t, sentinels, "port", portText(replica))
	replica.Want("OK", "SET", "key", "value")
}

func TestFailoverSurvivesTheLeadersSimulatedCrash(t *testing.T) {
	t.Parallel()
	g := harness.StartGroup(t, redoubt, redoubt)
	for _, sentinel := range g.Sentinels {
		sentinel.Want("OK", "SENTINEL", "SIMULATE-FAILURE", "crash-after-election")
	}
	g.Sentinels[0].WantInfo("sentinel_simulate_failure_flags", "1")
	g.Servers[0].Kill()
	harness.Eventually(t, "the leader to stop", func() error {
		if !slices.ContainsFunc(g.Sentinels, func(n *harness.Node) bool { return !n.Alive() && strings.Contains(n.Log(), "SIMULATE-FAILURE") }) {
			return errors.New("all are running")
		}
		return nil
	})
	// The next leader stops as well if it first hears of the failover as leader. A restart disarms it.
	harness.Eventually(t, "a failover", func() error {
		if stopped := slices.DeleteFunc(slices.Clone(g.Sentinels), (*harness.Node).Alive); len(stopped) > 1 {
			startEach(stopped)
		}
		master, err := g.Master(t.Context())
		if err == nil && master == g.Servers[0].Node {
			err = errors.New("the old master is still named")
		}
		return err
	})
	master := g.WaitFailover(g.Servers[0])
	harness.Must(t, master.CheckInfo(t.Context(), node.Info{"role": "master"}))
}

func TestConfigFilesStayUntouchedAndThePasswordOutOfLogs(t *testing.T) {
	onBothServers(t, func(t *testing.T, servers harness.Product) {
		const password = "a-password-to-look-for"
		included := filepath.Join(t.TempDir(), "secret.conf")
		harness.Must(t, os.WriteFile(included, []byte("sentinel auth-pass mymaster "+password+"\n"), 0o400))
		master := harness.NewNode(t, servers, node.Server, "masterauth "+password)
		replica := harness.NewNode(t, servers, node.Server, "masterauth "+password, harness.ReplicaOf(master.Port))
		master.Password, replica.Password = password, password
		startEach([]*harness.Node{master, replica})
		sentinels := newSentinels(t, 3, append(monitorLines("127.0.0.1", master, 2), "include "+included, "loglevel debug")...)
		before := map[*harness.Node]os.FileInfo{}
		for _, sentinel := range sentinels {
			harness.Must(t, sentinel.ResetConfig())
			harness.Must(t, os.Chmod(sentinel.ConfigPath(), 0o400))
			before[sentinel], _ = os.Stat(sentinel.ConfigPath())
		}
		waitVoters(t, startEach(sentinels)...)
		waitReport(t, sentinels[0], true)
		sentinels[0].Want("OK", "SENTINEL", "FLUSHCONFIG")
		master.Kill()
		waitMasterField(t, sentinels, "port", portText(replica))
		for _, sentinel := range sentinels {
			sentinel.Kill()
		}
		for _, sentinel := range startEach(sentinels) {
			sentinel.Want("[127.0.0.1 "+portText(replica)+"]", "SENTINEL", "GET-MASTER-ADDR-BY-NAME", "mymaster")
			after, err := os.Stat(sentinel.ConfigPath())
			harness.Must(t, err)
			if !os.SameFile(before[sentinel], after) || !after.ModTime().Equal(before[sentinel].ModTime()) {
				t.Error("the config file was written")
			}
			if strings.Contains(sentinel.Log()+sentinel.Do("SENTINEL", "STATUS").Text, password) {
				t.Error("the password was shown")
			}
		}
	})
}

func TestSentinelTakesEveryDirectiveThatStockDoes(t *testing.T) {
	t.Parallel()
	var lines []string
	for name, value := range harness.StartServer(t, redis).Do("CONFIG", "GET", "*").Fields() {
		if value != "" && name != "port" && name != "dir" && !strings.HasPrefix(name, "tls-") {
			lines = append(lines, name+" "+value)
		}
	}
	waitLogged(t, startEach(newSentinels(t, 1, lines...))[0], "repl-diskless-sync-delay")
}

func TestMasterMovedByAnOperatorIsAdopted(t *testing.T) {
	onBothServers(t, func(t *testing.T, servers harness.Product) {
		g := harness.StartGroup(t, servers, redoubt)
		chosen := g.Servers[2]
		chosen.Want("OK", "REPLICAOF", "NO", "ONE")
		chosen.Want("OK", "SET", "key", "taken by the new master")
		g.Servers[0].Want("OK", "REPLICAOF", "127.0.0.1", portText(chosen))
		if master := g.WaitFailover(g.Servers[0]); master != chosen {
			t.Fatalf("the sentinels have chosen %s", master.Name)
		}
		g.Servers[1].WaitFor("taken by the new master", "GET", "key")
	})
}

func TestSwitchMadeDuringAnOutageOutlastsTheOldMastersReturn(t *testing.T) {
	onBothServers(t, func(t *testing.T, servers harness.Product) {
		g := harness.StartGroup(t, servers, redoubt, slowToJudge)
		old, chosen := g.Servers[0], g.Servers[2]
		waitReport(t, g.WaitLeader(), true)
		old.Want("OK", "SET", "key", "old")
		harness.WaitCaughtUp(t, old, g.Servers[1:]...)
		old.Kill()
		chosen.Want("OK", "REPLICAOF", "NO", "ONE")
		chosen.Want("OK", "SET", "key", "taken by the new master")
		g.Servers[1].Want("OK", "REPLICAOF", "127.0.0.1", portText(chosen))
		old.Start()
		if master := g.WaitFailover(old); master != chosen {
			t.Fatalf("the sentinels have chosen %s", master.Name)
		}
		old.WaitFollows(chosen)
		old.WaitFor("taken by the new master", "GET", "key")
	})
}
