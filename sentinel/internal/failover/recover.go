package failover

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/redoubt-db/redoubt/internal/ha"
	"github.com/redoubt-db/redoubt/sentinel/internal/record"
)

// adoptionGap puts the versions after an adoption beyond any that the lost sentinels had committed but not delivered.
const adoptionGap = 1000

// awaitedForRecovery says what stands in the way of promoting a server from outside the
// in-sync set, or returns "". Until all of the set are back, the newest data may be on a disk that is away.
func (v *View) awaitedForRecovery() string {
	for _, member := range append(v.Group.Assignment.Set(), v.Group.FormerSet...) {
		address, known := v.locate(member)
		switch node := v.Nodes[address]; {
		case !known: // The operator has forgotten it.
		case !v.answering(address) || v.Foreign(address):
			return fmt.Sprintf("%s of the in-sync set is not back", address)
		case node.Info.RunID == member.RunID:
			return fmt.Sprintf("%s of the in-sync set is still running", address)
		}
	}
	for _, member := range v.Group.Members {
		if v.answering(member.Address) && v.Nodes[member.Address].Info.Loading {
			return fmt.Sprintf("%s is still loading", member.Address)
		}
	}
	return ""
}

func (v *View) answering(address record.Address) bool {
	node := v.Nodes[address]
	return node.Connected && v.Unreachable(address) == "" && !node.InfoAt.IsZero() && v.Now.Sub(node.InfoAt) <= maxInfoAge
}

// newest returns the one of some servers that holds the newest history.
func (v *View) newest(addresses []record.Address) (record.Address, bool) {
	addresses = slices.DeleteFunc(slices.Clone(addresses), func(address record.Address) bool {
		return !v.answering(address) || v.Nodes[address].Info.Loading || v.Foreign(address)
	})
	if len(addresses) == 0 {
		return record.Address{}, false
	}
	return slices.MinFunc(addresses, func(a, b record.Address) int {
		first, second := v.Nodes[a].Info, v.Nodes[b].Info
		return cmp.Or(
			cmp.Compare(v.generation(second.ReplicationID, second.Offset), v.generation(first.ReplicationID, first.Offset)),
			falseFirst(first.NeverSynced && !v.Synchronous(), second.NeverSynced && !v.Synchronous()),
			cmp.Compare(second.Offset, first.Offset),
			falseFirst(first.HA.Mode != v.Group.Assignment.Mode, second.HA.Mode != v.Group.Assignment.Mode),
			falseFirst(first.Priority == 0, second.Priority == 0),
			falseFirst(a != v.Group.Master, b != v.Group.Master),
			cmp.Compare(first.RunID, second.RunID),
		)
	}), true
}

// generation is one more than the epoch that some data is from, or zero if it is from none.
// A replica takes its master's replication id as soon as they link, so the id
// counts only once the offset has reached the point at which that epoch began.
func (v *View) generation(replicationID string, offset int64) uint64 {
	epoch, ours := v.Group.Assignment.EpochOf(replicationID)
	if !ours || !v.Synchronous() {
		return 0
	}
	generation := epoch + 1
	for _, start := range slices.Backward(v.Group.Starts) {
		if start.Epoch+1 == generation && offset < start.Offset {
			generation = start.Generation
		}
	}
	return generation
}

// adopt goes on from an assignment that the servers hold and the record lacks, as after the
// sentinels lost their state. It reports false if there is none, and the record can be trusted.
func (v *View) adopt() (plan Plan, adopting bool) {
	newest := v.newestHeld()
	if !newest.Exists() {
		return Plan{}, false
	}
	next := v.Group.Clone()
	var awaited []record.Address
	restarted := false
	for _, named := range newest.Named() {
		address, known := v.locate(named)
		if !known {
			address = record.Address{Host: named.Host, Port: named.Port}
			if !address.Valid() || len(next.Members) >= record.MaxMembers {
				return Plan{NoCandidate: "the servers' assignment names a server that cannot be a member"}, true
			}
			next.Members = append(next.Members, record.Member{Address: address})
			return propose(next, "the servers' assignment names %s", address), true
		}
		awaited, restarted = append(awaited, address), restarted || v.Nodes[address].Info.RunID != named.RunID
	}
	// After restarts any server may have been promoted, without those named hearing of it.
	if restarted {
		awaited = append(awaited, v.Group.Master)
		awaited = append(awaited, v.Replicas()...)
	}
	requested := v.Group.Step() == record.StepRequest
	for _, address := range awaited {
		switch {
		case !v.Nodes[address].InfoAt.IsZero():
		case v.Unreachable(address) == "" && v.Nodes[address].RefusedSince.IsZero():
			return Plan{}, true
		case newest.Mode == ha.Sync && !(requested && v.Group.Failover.Force):
			// It may hold a newer one, under which other servers have taken writes.
			reason := fmt.Sprintf("%s must answer before the servers' assignment can be adopted", address)
			if requested {
				return v.giveUp(reason), true
			}
			return Plan{NoCandidate: reason}, true
		}
	}

	next.Assignment = newest
	next.Assignment.Version += adoptionGap
	next.Epoch = max(next.Epoch, newest.Epoch)
	next.SettledEpoch = next.Epoch
	if !requested {
		next.Failover = nil
	}
	// In async mode somebody else may have moved the role since.
	master, _ := v.locate(newest.Master)
	info := v.Nodes[master].Info
	if newest.Mode == ha.Sync || master == next.Master || info.HA.Holds(newest) && info.Role == RoleMaster {
		next.Master, next.MasterEpoch = master, next.Epoch
		next.Member(master).RunID = newest.Master.RunID
	}
	return propose(next, "the servers hold assignment %d of epoch %d, which is newer than the record", newest.Version, newest.Epoch), true
}

// newestHeld returns the newest assignment of this group that a server holds, if that is newer than the record's.
func (v *View) newestHeld() (newest ha.Assignment) {
	ours := v.Group.Assignment
	if v.firstAssignmentCameSecond() {
		ours = ha.Assignment{}
	}
	group := cmp.Or(ours.Group, v.Nodes[v.Group.Master].Info.HA.Held.Group)
	for _, member := range v.Group.Members {
		held := v.Nodes[member.Address].Info.HA.Held
		// The configured master may be down or have lost its disk. Its group is then the one that is made of our members.
		if group == "" && held.Mode == ha.Sync && slices.ContainsFunc(held.Set(), func(m ha.Member) bool {
			_, known := v.locate(m)
			return known
		}) {
			group = held.Group
		}
		if held.Group == group && held.Version > max(ours.Version, newest.Version) {
			newest = held
		}
	}
	return newest
}

// firstAssignmentCameSecond reports whether the master took another first assignment before the record's reached it.
// That is so when two sets of sentinels that are yet to merge find it unassigned at the same moment.
func (v *View) firstAssignmentCameSecond() bool {
	ours, master := v.Group.Assignment, v.Nodes[v.Group.Master].Info
	return ours.Version == 1 && v.Foreign(v.Group.Master) &&
		ours.Master.RunID == master.RunID && master.HA.Held.Master.RunID == master.RunID
}
