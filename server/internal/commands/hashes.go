package commands

import (
	"strconv"

	"github.com/redoubt-db/redoubt/internal/number"
	"github.com/redoubt-db/redoubt/server/internal/collection"
	"github.com/redoubt-db/redoubt/server/internal/command"
	"github.com/redoubt-db/redoubt/server/internal/keyspace"
	"github.com/redoubt-db/redoubt/server/internal/listpack"
)

func hashCommands() []command.Spec {
	const (
		read      = command.ReadOnly
		fastRead  = command.ReadOnly | command.Fast
		fastWrite = command.Write | command.DenyOOM | command.Fast
		unordered = "nondeterministic_output_order"
		random    = "nondeterministic_output"
	)
	key := func(flags command.KeyFlags) command.KeySpecs { return command.Key(1, flags) }
	access, increment := key(command.RO|command.Access), key(command.RW|command.Access|command.Update)
	return command.Family(command.GroupHash, command.CategoryHash, []command.Spec{
		{Name: "hset", Arity: -4, Flags: fastWrite, Keys: key(command.RW | command.Update), FirstMember: 2, Run: hset, Summary: "Set fields of a hash, and count the new ones."},
		{Name: "hmset", Arity: -4, Flags: fastWrite, Keys: key(command.RW | command.Update), FirstMember: 2, Run: hmset, Summary: "Set fields of a hash."},
		{Name: "hsetnx", Arity: 4, Flags: fastWrite, Keys: key(command.RW | command.Insert), FirstMember: 2, Run: hsetnx, Summary: "Set a field unless it exists."},
		{Name: "hincrby", Arity: 4, Flags: fastWrite, Keys: increment, FirstMember: 2, Run: hincrby, Summary: "Add to the integer in a field."},
		{Name: "hincrbyfloat", Arity: 4, Flags: fastWrite, Keys: increment, FirstMember: 2, Run: hincrbyfloat, Summary: "Add to the decimal number in a field."},
		{Name: "hdel", Arity: -3, Flags: command.Write | command.Fast, Keys: key(command.RW | command.Delete), FirstMember: 2, Run: hdel, Summary: "Delete fields of a hash."},
		{Name: "hget", Arity: 3, Flags: fastRead, Keys: access, FirstMember: 2, Run: hget, Summary: "Return a field's value."},
		{Name: "hmget", Arity: -3, Flags: fastRead, Keys: access, FirstMember: 2, Run: hmget, Summary: "Return the values of several fields."},
		{Name: "hexists", Arity: 3, Flags: fastRead, Keys: key(command.RO), FirstMember: 2, Run: hexists, Summary: "Tell whether a field exists."},
		{Name: "hlen", Arity: 2, Flags: fastRead, Keys: key(command.RO), Run: hlen, Summary: "Count the fields of a hash."},
		{Name: "hstrlen", Arity: 3, Flags: fastRead, Keys: key(command.RO), FirstMember: 2, Run: hstrlen, Summary: "Return the length of a field's value."},
		{Name: "hgetall", Arity: 2, Flags: read, Keys: access, Tips: unordered, Run: wholeHash(true, true), Summary: "Return all fields and values."},
		{Name: "hkeys", Arity: 2, Flags: read, Keys: access, Tips: unordered, Run: wholeHash(true, false), Summary: "Return all fields of a hash."},
		{Name: "hvals", Arity: 2, Flags: read, Keys: access, Tips: unordered, Run: wholeHash(false, true), Summary: "Return all values of a hash."},
		{Name: "hrandfield", Arity: -2, Flags: read, Keys: access, Tips: random, Run: hrandfield, Summary: "Return random fields."},
		{Name: "hscan", Arity: -3, Flags: read, Keys: access, Tips: random, Run: hscan, Summary: "Walk a hash in steps."},
	})
}

func hashLimits(call *command.Call) collection.Limits {
	return collection.Limits{Entries: int(call.Limits.HashMaxListpackEntries), ElementBytes: int(call.Limits.HashMaxListpackValue)}
}

// readHash returns the hash that the first argument names. A missing one is empty.
func readHash(call *command.Call) (collection.Hash, bool) {
	entry, ok := call.Read(call.Args[1], keyspace.Hash)
	return collection.HashOf(collection.ValueOf(entry)), ok
}

func hset(call *command.Call) {
	if added, ok := setFields(call); ok {
		call.Reply.Int(added)
	}
}

func hmset(call *command.Call) {
	if _, ok := setFields(call); ok {
		call.Reply.OK()
	}
}

func setFields(call *command.Call) (added int64, ok bool) {
	if len(call.Args)%2 != 0 {
		return 0, call.Fail(call.Spec.ArityError())
	}
	d, ok := findGrowingDraft(call, call.Args[1], keyspace.Hash)
	if !ok {
		return 0, false
	}
	hash := collection.HashOf(d.begin(call))
	for i := 2; i < len(call.Args); i += 2 {
		if hash.Put(call.Args[i], call.Args[i+1], hashLimits(call)) {
			added++
		}
	}
	d.save(call, hash.Value(), hash.Len(), "hset", len(call.Args)/2-1)
	call.Record()
	return added, true
}

// fieldDraft is a change to the field that the second argument names, which depends on its current value.
type fieldDraft struct {
	draft
	current collection.Element
	exists  bool
}

func findFieldDraft(call *command.Call) (f fieldDraft, ok bool) {
	if f.draft, ok = findGrowingDraft(call, call.Args[1], keyspace.Hash); ok {
		hash := collection.HashOf(collection.ValueOf(f.entry))
		f.current, f.exists = hash.Get(call.Args[2])
	}
	return f, ok
}

// numberText returns the current value, or 0 if there is none.
func (f *fieldDraft) numberText(digits *listpack.Digits) []byte {
	if !f.exists {
		return listpack.Int(0).Text(digits)
	}
	return f.current.Text(digits)
}

func (f *fieldDraft) put(call *command.Call, value []byte, event string) {
	hash := collection.HashOf(f.begin(call))
	hash.Put(call.Args[2], value, hashLimits(call))
	f.save(call, hash.Value(), hash.Len(), event, 1)
}

func hsetnx(call *command.Call) {
	field, ok := findFieldDraft(call)
	if !ok {
		return
	}
	if !field.exists {
		field.put(call, call.Args[3], "hset")
		call.Record()
	}
	call.ReplyFlag(!field.exists)
}

func hincrby(call *command.Call) {
	amount, ok := call.Int(call.Args[3])
	if !ok {
		return
	}
	field, ok := findFieldDraft(call)
	if !ok {
		return
	}
	var digits listpack.Digits
	value, ok := number.ParseInt(field.numberText(&digits))
	if !ok {
		call.Fail("ERR hash value is not an integer")
		return
	}
	if value, ok = addIntegers(call, value, amount); !ok {
		return
	}
	field.put(call, strconv.AppendInt(call.Scratch(), value, 10), "hincrby")
	call.Record()
	call.Reply.Int(value)
}

func hincrbyfloat(call *command.Call) {
	amount, ok := number.ParseExtended(call.Args[3])
	if !ok {
		call.Fail(command.ErrNotFloat)
		return
	}
	if amount.IsInf() {
		call.Fail("ERR value is NaN or Infinity")
		return
	}
	field, ok := findFieldDraft(call)
	if !ok {
		return
	}
	var digits listpack.Digits
	value, ok := number.ParseExtended(field.numberText(&digits))
	if !ok {
		call.Fail("ERR hash value is not a float")
		return
	}
	if value, ok = value.Add(amount); !ok {
		call.Fail(command.ErrNotFinite)
		return
	}
	text := value.Append(call.Scratch())
	field.put(call, text, "hincrbyfloat")
	// A Redis replica on another processor would round differently.
	call.RecordAs("HSET", 3).Args(call.Args[1:3]).Arg(text)
	call.Reply.Bulk(text)
}

func hdel(call *command.Call) {
	d, ok := findDraft(call, call.Args[1], keyspace.Hash)
	if !ok {
		return
	}
	hash, removed := collection.HashOf(d.begin(call)), 0
	for _, field := range call.Args[2:] {
		if hash.Remove(field) {
			removed++
		}
	}
	if removed > 0 {
		d.save(call, hash.Value(), hash.Len(), "hdel", removed)
	}
	recordCount(call, removed)
}

func replyField(call *command.Call, hash *collection.Hash, field []byte) {
	if value, found := hash.Get(field); found {
		replyMember(call, value)
	} else {
		call.Reply.Null()
	}
}

func hget(call *command.Call) {
	if hash, ok := readHash(call); ok {
		replyField(call, &hash, call.Args[2])
	}
}

func hmget(call *command.Call) {
	hash, ok := readHash(call)
	if !ok {
		return
	}
	call.Reply.Array(len(call.Args) - 2)
	for _, field := range call.Args[2:] {
		replyField(call, &hash, field)
	}
}

func hexists(call *command.Call) {
	if hash, ok := readHash(call); ok {
		_, found := hash.Get(call.Args[2])
		call.ReplyFlag(found)
	}
}

func hlen(call *command.Call) {
	if hash, ok := readHash(call); ok {
		call.Reply.Int(int64(hash.Len()))
	}
}

func hstrlen(call *command.Call) {
	if hash, ok := readHash(call); ok {
		var digits listpack.Digits
		value, _ := hash.Get(call.Args[2])
		call.Reply.Int(int64(len(value.Text(&digits))))
	}
}

func wholeHash(fields, values bool) command.Handler {
	return func(call *command.Call) { replyWholeHash(call, fields, values) }
}

func replyWholeHash(call *command.Call, fields, values bool) {
	hash, ok := readHash(call)
	if !ok {
		return
	}
	if fields && values {
		call.Reply.Map(hash.Len())
	} else {
		call.Reply.Array(hash.Len())
	}
	for field, value := range hash.All {
		if fields {
			replyMember(call, field)
		}
		if values {
			replyMember(call, value)
		}
	}
}

func hrandfield(call *command.Call) {
	sample, ok := parseSampling(call, "withvalues")
	if !ok {
		return
	}
	hash, ok := readHash(call)
	if !ok || !sample.begin(call, hash.Len()) {
		return
	}
	hash.Sample(sample.count, sample.distinct, func(field, value collection.Element) bool {
		replyPairStart(call, field, sample.withValues)
		if sample.withValues {
			replyMember(call, value)
		}
		return sample.next(call)
	})
}

func hscan(call *command.Call) {
	if scan, ok := beginMemberScan(call, keyspace.Hash); ok {
		hash := collection.HashOf(scan.value)
		scan.finish(call, hash.Scan(scan.cursor, int(scan.count), func(field, value collection.Element) { scan.add(call, field, value) }))
	}
}
