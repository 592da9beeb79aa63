package commands

import (
	"math"

	"github.com/redoubt-db/redoubt/server/internal/collection"
	"github.com/redoubt-db/redoubt/server/internal/command"
	"github.com/redoubt-db/redoubt/server/internal/keyspace"
)

func sortedSetCommands() []command.Spec {
	const (
		read      = command.ReadOnly
		fastRead  = command.ReadOnly | command.Fast
		write     = command.Write
		fastWrite = command.Write | command.Fast
		store     = command.Write | command.DenyOOM
		blocking  = fastWrite | command.NoScript | command.Blocking
		access    = command.RO | command.Access
		take      = command.RW | command.Access | command.Delete
		random    = "nondeterministic_output"
	)
	key := func(flags command.KeyFlags) command.KeySpecs { return command.Key(1, flags) }
	source, shrunk, target := key(access), key(command.RW|command.Delete), key(command.OW|command.Update)
	sources, targetAndSources := command.CountedKeys(1, access), target.And(command.CountedKeys(2, access))
	return command.Family(command.GroupSortedSet, command.CategorySortedSet, []command.Spec{
		{Name: "zadd", Arity: -4, Flags: store | command.Fast, Keys: key(command.RW | command.Update), FirstMember: 3, Run: zadd, Summary: "Add members to a sorted set, or change their scores."},
		{Name: "zincrby", Arity: 4, Flags: store | command.Fast, Keys: key(command.RW | command.Access | command.Update), FirstMember: 3, Run: zincrby, Summary: "Add to a member's score."},
		{Name: "zrem", Arity: -3, Flags: fastWrite, Keys: shrunk, FirstMember: 2, Run: zrem, Summary: "Remove members from a sorted set."},
		{Name: "zcard", Arity: 2, Flags: fastRead, Keys: key(command.RO), Run: zcard, Summary: "Count the members of a sorted set."},
		{Name: "zscore", Arity: 3, Flags: fastRead, Keys: source, FirstMember: 2, Run: zscore, Summary: "Return a member's score."},
		{Name: "zmscore", Arity: -3, Flags: fastRead, Keys: source, FirstMember: 2, Run: zmscore, Summary: "Return the scores of several members."},
		{Name: "zrank", Arity: -3, Flags: fastRead, Keys: source, FirstMember: 2, Run: zrank(false), Summary: "Return a member's position, from the lowest score."},
		{Name: "zrevrank", Arity: -3, Flags: fastRead, Keys: source, FirstMember: 2, Run: zrank(true), Summary: "Return a member's position, from the highest score."},
		{Name: "zrandmember", Arity: -2, Flags: read, Keys: source, Tips: random, Run: zrandmember, Summary: "Return random members of a sorted set."},
		{Name: "zscan", Arity: -3, Flags: read, Keys: source, Tips: random, Run: zscan, Summary: "Walk a sorted set in steps."},

		{Name: "zrange", Arity: -4, Flags: read, Keys: source, Run: rangeQuery{}.reply, Summary: "Return a range of members by rank, score or name."},
		{Name: "zrangestore", Arity: -5, Flags: store, Keys: target.And(command.Key(2, access)), Run: zrangestore, Summary: "Store a range of members by rank, score or name."},
		{Name: "zrevrange", Arity: -4, Flags: read, Keys: source, Run: rangeQuery{by: byRank, reverse: true}.reply, Summary: "Return a range by rank, highest first."},
		{Name: "zrangebyscore", Arity: -4, Flags: read, Keys: source, Run: rangeQuery{by: byScore}.reply, Summary: "Return a range by score."},
		{Name: "zrevrangebyscore", Arity: -4, Flags: read, Keys: source, Run: rangeQuery{by: byScore, reverse: true}.reply, Summary: "Return a range by score, highest first."},
		{Name: "zrangebylex", Arity: -4, Flags: read, Keys: source, Run: rangeQuery{by: byName}.reply, Summary: "Return a range by name."},
		{Name: "zrevrangebylex", Arity: -4, Flags: read, Keys: source, Run: rangeQuery{by: byName, reverse: true}.reply, Summary: "Return a range by name, highest first."},
		{Name: "zcount", Arity: 4, Flags: fastRead, Keys: source, Run: byScore.count, Summary: "Count a range by score."},
		{Name: "zlexcount", Arity: 4, Flags: fastRead, Keys: source, Run: byName.count, Summary: "Count a range by name."},
		{Name: "zremrangebyrank", Arity: 4, Flags: write, Keys: shrunk, Run: byRank.remove, Summary: "Remove a range by rank."},
		{Name: "zremrangebyscore", Arity: 4, Flags: write, Keys: shrunk, Run: byScore.remove, Summary: "Remove a range by score."},
		{Name: "zremrangebylex", Arity: 4, Flags: write, Keys: shrunk, Run: byName.remove, Summary: "Remove a range by name."},

		{Name: "zpopmin", Arity: -2, Flags: fastWrite, Keys: key(take), Run: lowestScores.pop, Summary: "Remove and return the members with the lowest scores."},
		{Name: "zpopmax", Arity: -2, Flags: fastWrite, Keys: key(take), Run: highestScores.pop, Summary: "Remove and return the members with the highest scores."},
		{Name: "bzpopmin", Arity: -3, Flags: blocking, Keys: command.KeyRange(1, -2, 1, take), Run: lowestScores.popOrWait, Summary: "Pop the member with the lowest score, or wait for one."},
		{Name: "bzpopmax", Arity: -3, Flags: blocking, Keys: command.KeyRange(1, -2, 1, take), Run: highestScores.popOrWait, Summary: "Pop the member with the highest score, or wait for one."},
		{Name: "zmpop", Arity: -4, Flags: write, Keys: command.CountedKeys(1, take), Run: zmpop, Summary: "Pop from the first sorted set that has members."},
		{Name: "bzmpop", Arity: -5, Flags: write | command.Blocking, Keys: command.CountedKeys(2, take), Run: bzmpop, Summary: "Pop from the first sorted set that has members, or wait."},

		{Name: "zunion", Arity: -3, Flags: read, Keys: sources, Run: scoreUnion.reply, Summary: "Return the union of sorted sets."},
		{Name: "zinter", Arity: -3, Flags: read, Keys: sources, Run: scoreIntersection.reply, Summary: "Return the intersection of sorted sets."},
		{Name: "zdiff", Arity: -3, Flags: read, Keys: sources, Run: scoreDifference.reply, Summary: "Return what only the first sorted set has."},
		{Name: "zintercard", Arity: -3, Flags: read, Keys: sources, Run: zintercard, Summary: "Count the intersection of sorted sets."},
		{Name: "zunionstore", Arity: -4, Flags: store, Keys: targetAndSources, Run: scoreUnion.store, Summary: "Store the union of sorted sets."},
		{Name: "zinterstore", Arity: -4, Flags: store, Keys: targetAndSources, Run: scoreIntersection.store, Summary: "Store the intersection of sorted sets."},
		{Name: "zdiffstore", Arity: -4, Flags: store, Keys: targetAndSources, Run: scoreDifference.store, Summary: "Store what only the first sorted set has."},
	})
}

func sortedSetLimits(call *command.Call) collection.Limits {
	return collection.Limits{Entries: int(call.Limits.ZsetMaxListpackEntries), ElementBytes: int(call.Limits.ZsetMaxListpackValue)}
}

// readSortedSet returns an empty sorted set for a missing key.
func readSortedSet(call *command.Call, key []byte) (collection.SortedSet, bool) {
	entry, ok := call.Read(key, keyspace.SortedSet)
	return collection.SortedSetOf(collection.ValueOf(entry)), ok
}

// storeSortedSet is storeCollection for members that are in order.
func storeSortedSet(call *command.Call, key []byte, sorted []collection.Scored, event string) bool {
	result := collection.SortedSetFrom(sorted, sortedSetLimits(call))
	return storeCollection(call, key, result.Value(), len(sorted), event)
}

// replyScored writes one member of a list that replyPairsHeader began.
func replyScored(call *command.Call, member collection.Element, score float64, withScores bool) {
	replyPairStart(call, member, withScores)
	if withScores {
		call.Reply.Double(score)
	}
}

// scoreOptions are the options of ZADD.
type scoreOptions struct {
	onlyNew, onlyExisting bool
	onlyHigher, onlyLower bool
	countChanged          bool
	increment             bool
}

// takeCommon takes one of the options that GEOADD has too.
func (o *scoreOptions) takeCommon(options *command.Options) bool {
	switch {
	case options.Word("nx"):
		o.onlyNew = true
	case options.Word("xx"):
		o.onlyExisting = true
	case options.Word("ch"):
		o.countChanged = true
	default:
		return false
	}
	return true
}

func (o *scoreOptions) take(options *command.Options) bool {
	switch {
	case options.Word("gt"):
		o.onlyHigher = true
	case options.Word("lt"):
		o.onlyLower = true
	case options.Word("incr"):
		o.increment = true
	default:
		return o.takeCommon(options)
	}
	return true
}

// check refuses options that exclude each other, or the number of arguments after them.
func (o *scoreOptions) check(call *command.Call, rest int) bool {
	switch {
	case rest == 0 || rest%2 != 0:
		return call.Fail(command.ErrSyntax)
	case o.onlyNew && o.onlyExisting:
		return call.Fail("ERR XX and NX options at the same time are not compatible")
	case o.onlyHigher && o.onlyLower, o.onlyNew && (o.onlyHigher || o.onlyLower):
		return call.Fail("ERR GT, LT, and/or NX options at the same time are not compatible")
	case o.increment && rest > 2:
		return call.Fail("ERR INCR option supports a single increment-element pair")
	}
	return true
}

func zadd(call *command.Call) { parseAndAddScores(call, scoreOptions{}) }

func zincrby(call *command.Call) { parseAndAddScores(call, scoreOptions{increment: true}) }

func parseAndAddScores(call *command.Call, chosen scoreOptions) {
	options := call.Options(2)
	for chosen.take(&options) {
	}
	if !chosen.check(call, len(options.Rest)) {
		return
	}
	given := make([]collection.Scored, 0, 8)
	for rest := options.Rest; len(rest) > 0; rest = rest[2:] {
		score, ok := call.Float(rest[0])
		if !ok {
			return
		}
		given = append(given, collection.Scored{Member: rest[1], Score: score})
	}
	if addScores(call, given, chosen) {
		call.Record()
	}
}

// addScores does the work of ZADD and replies. It reports whether there is a change to record.
func addScores(call *command.Call, given []collection.Scored, chosen scoreOptions) bool {
	d, ok := findGrowingDraft(call, call.Args[1], keyspace.SortedSet)
	if !ok {
		return false
	}
	set := collection.SortedSetOf(d.begin(call))
	var added, changed int
	var score float64
	accepted := false
	for _, item := range given {
		held, exists := set.Score(item.Member)
		if exists && chosen.onlyNew || !exists && chosen.onlyExisting {
			continue
		}
		if score = item.Score; exists && chosen.increment {
			// An increment comes alone, so nothing has changed yet.
			if score += held; math.IsNaN(score) {
				return call.Fail("ERR resulting score is not a number (NaN)")
			}
		}
		if exists && (chosen.onlyHigher && score <= held || chosen.onlyLower && score >= held) {
			continue
		}
		if accepted = true; exists && score == held {
			continue
		}
		if changed++; set.Put(item.Member, score, sortedSetLimits(call)) {
			added++
		}
	}
	event := "zadd"
	switch {
	case chosen.increment:
		event = "zincr"
		replyScore(call, score, accepted)
	case chosen.countChanged:
		call.Reply.Int(int64(changed))
	default:
		call.Reply.Int(int64(added))
	}
	if changed > 0 {
		d.save(call, set.Value(), set.Len(), event, changed)
	}
	return changed > 0
}

func zrem(call *command.Call) {
	d, ok := findDraft(call, call.Args[1], keyspace.SortedSet)
	if !ok {
		return
	}
	set, removed := collection.SortedSetOf(d.begin(call)), 0
	for _, member := range call.Args[2:] {
		if set.Remove(member) {
			removed++
		}
	}
	if removed > 0 {
		d.save(call, set.Value(), set.Len(), "zrem", removed)
	}
	recordCount(call, removed)
}

func zcard(call *command.Call) {
	if set, ok := readSortedSet(call, call.Args[1]); ok {
		call.Reply.Int(int64(set.Len()))
	}
}

func replyScore(call *command.Call, score float64, exists bool) {
	if exists {
		call.Reply.Double(score)
	} else {
		call.Reply.Null()
	}
}

func zscore(call *command.Call) {
	if set, ok := readSortedSet(call, call.Args[1]); ok {
		score, exists := set.Score(call.Args[2])
		replyScore(call, score, exists)
	}
}

func zmscore(call *command.Call) {
	set, ok := readSortedSet(call, call.Args[1])
	if !ok {
		return
	}
	call.Reply.Array(len(call.Args) - 2)
	for _, member := range call.Args[2:] {
		score, exists := set.Score(member)
		replyScore(call, score, exists)
	}
}

func zrank(reverse bool) command.Handler {
	return func(call *command.Call) {
		options := call.Options(3)
		withScore := options.Word("withscore")
		if options.More() {
			call.Fail(call.Spec.ArityError())
			return
		}
		set, ok := readSortedSet(call, call.Args[1])
		if !ok {
			return
		}
		rank, score, exists := set.Rank(call.Args[2])
		if reverse {
			rank = set.Len() - 1 - rank
		}
		switch {
		case exists && withScore:
			call.Reply.Array(2)
			call.Reply.Int(int64(rank))
			call.Reply.Double(score)
		case exists:
			call.Reply.Int(int64(rank))
		case withScore:
			call.Reply.NullArray()
		default:
			call.Reply.Null()
		}
	}
}

func zrandmember(call *command.Call) {
	sample, ok := parseSampling(call, "withscores")
	if !ok {
		return
	}
	set, ok := readSortedSet(call, call.Args[1])
	if !ok || !sample.begin(call, set.Len()) {
		return
	}
	set.Sample(sample.count, sample.distinct, func(member collection.Element, score float64) bool {
		replyScored(call, member, score, sample.withValues)
		return sample.next(call)
	})
}

func zscan(call *command.Call) {
	if scan, ok := beginMemberScan(call, keyspace.SortedSet); ok {
		set := collection.SortedSetOf(scan.value)
		scan.finish(call, set.Scan(scan.cursor, int(scan.count), func(member, score collection.Element) { scan.add(call, member, score) }))
	}
}
