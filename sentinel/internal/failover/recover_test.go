package failover

import (
	"strings"
	"testing"
	"time"

	"github.com/redoubt-db/redoubt/internal/ha"
)

func TestFirstAssignmentGivesWayToOneThatReachedTheMasterSooner(t *testing.T) {
	hex := func(digit string) string { return strings.Repeat(digit, 40) }
	first := func(group, runID string) ha.Assignment {
		return ha.Assignment{Group: group, Version: 1, Mode: ha.Async, Master: ha.Member{RunID: runID, Host: "m", Port: 6379}}
	}
	ours, theirs := hex("1"), hex("2")
	for _, test := range []struct {
		name         string
		version      uint64
		runID, wants string
	}{
		{"both were for this process", 1, hex("a"), theirs},
		{"another group's master has taken the address", 1, hex("b"), ours},
		{"the record has gone on since", 2, hex("a"), ours},
	} {
		w := newWorld(t)
		next := w.view.Group.Clone()
		next.Assignment, next.Member(at("m")).RunID = first(ours, hex("a")), hex("a")
		next.Assignment.Version = test.version
		w.commit(next)
		master := &w.servers["m"].info
		master.RunID, master.Assignable, master.HA.Mode, master.HA.Held = test.runID, true, ha.Async, first(theirs, test.runID)
		for _, member := range w.view.Group.Members {
			w.view.Now = w.view.Now.Add(time.Millisecond)
			w.probe(member.Address)
		}
		got := w.view.Group.Assignment
		if proposal := w.view.Decide(w.view.Judge()).Proposal; proposal != nil {
			w.commit(proposal)
			got = proposal.Assignment
		}
		if got.Group != test.wants {
			t.Errorf("%s: the record's assignment is %+v", test.name, got)
		}
	}
}
