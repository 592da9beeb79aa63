package commands

import (
	"strconv"

	"github.com/redoubt-db/redoubt/server/internal/collection"
	"github.com/redoubt-db/redoubt/server/internal/command"
	"github.com/redoubt-db/redoubt/server/internal/keyspace"
)

func setCommands() []command.Spec {
	const (
		read      = command.ReadOnly
		fastRead  = command.ReadOnly | command.Fast
		fastWrite = command.Write | command.Fast
		store     = command.Write | command.DenyOOM
		access    = command.RO | command.Access
		take      = command.RW | command.Access | command.Delete
		unordered = "nondeterministic_output_order"
		random    = "nondeterministic_output"
	)
	key := func(flags command.KeyFlags) command.KeySpecs { return command.Key(1, flags) }
	sources := command.KeysFrom(1, access)
	into := func(flags command.KeyFlags) command.KeySpecs {
		return key(flags | command.Update).And(command.KeysFrom(2, access))
	}
	return command.Family(command.GroupSet, command.CategorySet, []command.Spec{
		{Name: "sadd", Arity: -3, Flags: fastWrite | command.DenyOOM, Keys: key(command.RW | command.Insert), FirstMember: 2, Run: sadd, Summary: "Add members to a set."},
		{Name: "srem", Arity: -3, Flags: fastWrite, Keys: key(command.RW | command.Delete), FirstMember: 2, Run: srem, Summary: "Remove members from a set."},
		{Name: "smove", Arity: 4, Flags: fastWrite, Keys: key(take).And(command.Key(2, command.RW|command.Insert)), Run: smove, Summary: "Move a member to another set."},
		{Name: "spop", Arity: -2, Flags: fastWrite, Keys: key(take), Tips: random, Run: spop, Summary: "Remove and return random members."},
		{Name: "scard", Arity: 2, Flags: fastRead, Keys: key(command.RO), Run: scard, Summary: "Count the members of a set."},
		{Name: "sismember", Arity: 3, Flags: fastRead, Keys: key(command.RO), FirstMember: 2, Run: sismember, Summary: "Tell whether a set has a member."},
		{Name: "smismember", Arity: -3, Flags: fastRead, Keys: key(access), FirstMember: 2, Run: smismember, Summary: "Tell which of several members a set has."},
		{Name: "smembers", Arity: 2, Flags: read, Keys: key(access), Tips: unordered, Run: smembers, Summary: "Return all members of a set."},
		{Name: "srandmember", Arity: -2, Flags: read, Keys: key(access), Tips: random, Run: srandmember, Summary: "Return random members of a set."},
		{Name: "sscan", Arity: -3, Flags: read, Keys: key(access), Tips: random, Run: sscan, Summary: "Walk a set in steps."},
		{Name: "sinter", Arity: -2, Flags: read, Keys: sources, Tips: unordered, Run: sinter, Summary: "Return the members that all sets have."},
		{Name: "sintercard", Arity: -3, Flags: read, Keys: command.CountedKeys(1, access), Run: sintercard, Summary: "Count the members that all sets have."},
		{Name: "sunion", Arity: -2, Flags: read, Keys: sources, Tips: unordered, Run: replyCombinedSets(unionOfSets), Summary: "Return the members that any set has."},
		{Name: "sdiff", Arity: -2, Flags: read, Keys: sources, Tips: unordered, Run: replyCombinedSets(differenceOfSets), Summary: "Return the members that only the first set has."},
		{Name: "sinterstore", Arity: -3, Flags: store, Keys: into(command.RW), Run: storeCombinedSets(intersectionOfSets), Summary: "Store the members that all sets have."},
		{Name: "sunionstore", Arity: -3, Flags: store, Keys: into(command.OW), Run: storeCombinedSets(unionOfSets), Summary: "Store the members that any set has."},
		{Name: "sdiffstore", Arity: -3, Flags: store, Keys: into(command.OW), Run: storeCombinedSets(differenceOfSets), Summary: "Store the members that only the first set has."},
	})
}

func setLimits(call *command.Call) collection.Limits {
	return collection.Limits{Entries: int(call.Limits.SetMaxIntsetEntries)}
}

// readSet returns an empty set for a missing key.
func readSet(call *command.Call, key []byte) (collection.Set, bool) {
	entry, ok := call.Read(key, keyspace.Set)
	return collection.SetOf(collection.ValueOf(entry)), ok
}

func sadd(call *command.Call) {
	if d, ok := findGrowingDraft(call, call.Args[1], keyspace.Set); ok {
		recordCount(call, addToSet(call, d, call.Args[2:]))
	}
}

func srem(call *command.Call) {
	if d, ok := findDraft(call, call.Args[1], keyspace.Set); ok {
		recordCount(call, removeFromSet(call, d, call.Args[2:]))
	}
}

// recordCount replies with the number of changes, and records the command if there was any.
func recordCount(call *command.Call, changes int) {
	if changes > 0 {
		call.Record()
	}
	call.Reply.Int(int64(changes))
}

func addToSet(call *command.Call, d draft, members [][]byte) (added int) {
	set := collection.SetOf(d.begin(call))
	for _, member := range members {
		if set.Add(collection.Element{Bytes: member}, setLimits(call)) {
			added++
		}
	}
	if added > 0 {
		d.save(call, set.Value(), set.Len(), "sadd", added)
	}
	return added
}

func removeFromSet(call *command.Call, d draft, members [][]byte) (removed int) {
	set := collection.SetOf(d.begin(call))
	for _, member := range members {
		if set.Remove(collection.Element{Bytes: member}) {
			removed++
		}
	}
	if removed > 0 {
		d.save(call, set.Value(), set.Len(), "srem", removed)
	}
	return removed
}

func smove(call *command.Call) {
	source := draft{call.Args[1], call.DB.Write(call.Args[1])}
	target := draft{call.Args[2], call.DB.Write(call.Args[2])}
	if !source.entry.Exists() {
		call.Reply.Int(0)
		return
	}
	if !call.CheckType(source.entry, keyspace.Set) || !call.CheckType(target.entry, keyspace.Set) || !target.hasRoom(call) {
		return
	}
	if source.entry == target.entry {
		set := collection.SetOf(collection.ValueOf(source.entry))
		call.ReplyFlag(set.Contains(collection.Element{Bytes: call.Args[3]}))
		return
	}
	moved := removeFromSet(call, source, call.Args[3:])
	if moved > 0 {
		addToSet(call, target, call.Args[3:])
	}
	recordCount(call, moved)
}

// maxMembersPerEffect keeps the commands that stand for one large change of a size that any replica takes.
const maxMembersPerEffect = 1024

// popCount reads the count that may follow the key in SPOP, LPOP, ZPOPMIN and their like.
func popCount(call *command.Call) (wanted int64, counted, ok bool) {
	if len(call.Args) < 3 {
		return 1, false, true
	}
	wanted, ok = call.Count(call.Args[2])
	return wanted, true, ok
}

func spop(call *command.Call) {
	if len(call.Args) > 3 {
		call.Fail(command.ErrSyntax)
		return
	}
	wanted, counted, ok := popCount(call)
	if !ok {
		return
	}
	d, ok := findDraft(call, call.Args[1], keyspace.Set)
	if !ok {
		return
	}
	set := collection.SetOf(d.begin(call))
	count := min(int(wanted), set.Len())
	switch {
	case !counted && count == 0:
		call.Reply.Null()
	case count == 0:
		call.Reply.Set(0)
	case counted && count == set.Len():
		replySet(call, &set)
		d.save(call, set.Value(), 0, "spop", count)
		call.RecordDeletion(d.key, false)
	default:
		if counted {
			call.Reply.Set(count)
		}
		for left := count; left > 0; left -= maxMembersPerEffect {
			popMembers(call, &set, min(left, maxMembersPerEffect))
		}
		d.save(call, set.Value(), set.Len(), "spop", count)
	}
}

func popMembers(call *command.Call, set *collection.Set, count int) {
	effect := call.RecordAs("SREM", 1+count).Arg(call.Args[1])
	for range count {
		member := set.Random()
		text := member.Bytes
		if member.IsInt {
			text = strconv.AppendInt(call.Scratch(), member.Int, 10)
		}
		effect.Arg(text)
		call.Reply.Bulk(text)
		set.Remove(member)
	}
}

func scard(call *command.Call) {
	if set, ok := readSet(call, call.Args[1]); ok {
		call.Reply.Int(int64(set.Len()))
	}
}

func sismember(call *command.Call) {
	if set, ok := readSet(call, call.Args[1]); ok {
		call.ReplyFlag(set.Contains(collection.Element{Bytes: call.Args[2]}))
	}
}

func smismember(call *command.Call) {
	set, ok := readSet(call, call.Args[1])
	if !ok {
		return
	}
	call.Reply.Array(len(call.Args) - 2)
	for _, member := range call.Args[2:] {
		call.ReplyFlag(set.Contains(collection.Element{Bytes: member}))
	}
}

func replySet(call *command.Call, set *collection.Set) {
	call.Reply.Set(set.Len())
	for member := range set.All {
		replyMember(call, member)
	}
}

func smembers(call *command.Call) {
	if set, ok := readSet(call, call.Args[1]); ok {
		replySet(call, &set)
	}
}

func srandmember(call *command.Call) {
	if len(call.Args) > 3 {
		call.Fail(command.ErrSyntax)
		return
	}
	sample, ok := parseSampling(call, "")
	if !ok {
		return
	}
	set, ok := readSet(call, call.Args[1])
	if !ok || !sample.begin(call, set.Len()) {
		return
	}
	set.Sample(sample.count, sample.distinct, func(member collection.Element) bool {
		replyMember(call, member)
		return sample.next(call)
	})
}

func sscan(call *command.Call) {
	if scan, ok := beginMemberScan(call, keyspace.Set); ok {
		set := collection.SetOf(scan.value)
		scan.finish(call, set.Scan(scan.cursor, int(scan.count), func(member collection.Element) { scan.add(call, member) }))
	}
}
