package commands

import (
	"github.com/redoubt-db/redoubt/server/internal/command"
	"github.com/redoubt-db/redoubt/server/internal/database"
	"github.com/redoubt-db/redoubt/server/internal/keyspace"
)

func stringCommands() []command.Spec {
	const (
		read      = command.ReadOnly
		grow      = command.Write | command.DenyOOM
		fast      = command.Fast
		overwrite = command.OW | command.Update
		exchange  = command.RW | command.Access | command.Update
		show      = command.RO | command.Access
	)
	return command.Family(command.GroupString, command.CategoryString, []command.Spec{
		{Name: "get", Arity: 2, Flags: read | fast, Keys: command.Key(1, show), Run: get,
			Summary: "Return a string."},
		{Name: "getdel", Arity: 2, Flags: command.Write | fast, Keys: command.Key(1, command.RW|command.Access|command.Delete), Run: getdel,
			Summary: "Return a string and delete its key."},
		{Name: "getex", Arity: -2, Flags: command.Write | fast, Keys: command.Key(1, exchange), Run: getex,
			Summary: "Return a string and set or clear its expiry time."},
		{Name: "getset", Arity: 3, Flags: grow | fast, Keys: command.Key(1, exchange), Run: getset,
			Summary: "Store a string and return the one it replaces."},
		{Name: "mget", Arity: -2, Flags: read | fast, Keys: command.KeysFrom(1, show), Run: mget,
			Tips: "request_policy:multi_shard", Summary: "Return several strings."},
		{Name: "set", Arity: -3, Flags: grow, Keys: command.Key(1, exchange|command.VariableFlags), FindKeys: setKeys, Run: set,
			Summary: "Store a string, optionally on a condition or with an expiry time."},
		{Name: "setnx", Arity: 3, Flags: grow | fast, Keys: command.Key(1, command.OW|command.Insert), Run: msetnx,
			Summary: "Store a string unless its key exists."},
		{Name: "setex", Arity: 4, Flags: grow, Keys: command.Key(1, overwrite), Run: setExpiring(inSeconds),
			Summary: "Store a string for a number of seconds."},
		{Name: "psetex", Arity: 4, Flags: grow, Keys: command.Key(1, overwrite), Run: setExpiring(inMilliseconds),
			Summary: "Store a string for a number of milliseconds."},
		{Name: "mset", Arity: -3, Flags: grow, Keys: command.KeyRange(1, -1, 2, overwrite), Run: mset,
			Tips: "request_policy:multi_shard response_policy:all_succeeded", Summary: "Store several strings at once."},
		{Name: "msetnx", Arity: -3, Flags: grow, Keys: command.KeyRange(1, -1, 2, command.OW|command.Insert), Run: msetnx,
			Tips: "request_policy:multi_shard response_policy:agg_min", Summary: "Store several strings at once, unless any of their keys exists."},
		{Name: "append", Arity: 3, Flags: grow | fast, Keys: command.Key(1, command.RW|command.Insert), Run: appendString,
			Summary: "Add bytes to the end of a string."},
		{Name: "strlen", Arity: 2, Flags: read | fast, Keys: command.Key(1, command.RO), Run: strlen,
			Summary: "Return the length of a string."},
		{Name: "setrange", Arity: 4, Flags: grow, Keys: command.Key(1, command.RW|command.Update), Run: setrange,
			Summary: "Overwrite part of a string, padding it with zeros if need be."},
		{Name: "getrange", Arity: 4, Flags: read, Keys: command.Key(1, show), Run: getrange,
			Summary: "Return part of a string."},
		{Name: "substr", Arity: 4, Flags: read, Keys: command.Key(1, show), Run: getrange,
			Summary: "Return part of a string; the old name of GETRANGE."},
		{Name: "lcs", Arity: -3, Flags: read, Keys: command.KeyRange(1, 2, 1, show), Run: lcs,
			Summary: "Find the longest subsequence that two strings share."},
	})
}

// stringValue is a string that is stored whole.
func stringValue(content []byte) keyspace.Value {
	return keyspace.Value{Type: keyspace.String, Encoding: database.EncodingPlain, Bytes: content}
}

// stringBytes takes a missing string for an empty one.
func stringBytes(entry keyspace.Entry) []byte {
	if !entry.Exists() {
		return nil
	}
	return entry.Bytes()
}

// editString returns count bytes of a string, from offset, to be written to.
// It first creates the string if entry does not exist, and pads it with zeros if it is too short.
func editString(db *database.DB, key []byte, entry keyspace.Entry, offset, count int) (keyspace.Entry, []byte) {
	if !entry.Exists() {
		entry = db.Put(key, stringValue(nil))
	}
	entry = db.EditRange(entry, offset, count)
	db.SetEncoding(entry, database.EncodingRaw)
	return entry, entry.Bytes()[offset : offset+count]
}

// replyString replies with the string at a key, a null, or WRONGTYPE.
func replyString(call *command.Call, key []byte) (entry keyspace.Entry, ok bool) {
	entry, ok = call.Read(key, keyspace.String)
	if !ok {
		return entry, false
	}
	if entry.Exists() {
		call.Reply.Bulk(entry.Bytes())
	} else {
		call.Reply.Null()
	}
	return entry, true
}

func get(call *command.Call) {
	replyString(call, call.Args[1])
}

func getdel(call *command.Call) {
	key := call.Args[1]
	if entry, ok := replyString(call, key); ok && entry.Exists() {
		deleteAndRecord(call, key, entry, call.Data.Settings.LazyUserDel)
	}
}

func mget(call *command.Call) {
	call.Reply.Array(len(call.Args) - 1)
	keys := call.Args[1:]
	for i, key := range keys {
		const ahead = 16
		if i%ahead == 0 {
			call.DB.Keyspace().Prefetch(keys[i:min(i+ahead, len(keys))])
		}
		if entry := call.DB.Read(key); entry.Exists() && entry.Type() == keyspace.String {
			call.Reply.Bulk(entry.Bytes())
		} else {
			call.Reply.Null()
		}
	}
}

func strlen(call *command.Call) {
	if entry, ok := call.Read(call.Args[1], keyspace.String); ok {
		call.Reply.Int(int64(len(stringBytes(entry))))
	}
}

func appendString(call *command.Call) {
	key, suffix := call.Args[1], call.Args[2]
	entry, ok := call.Write(key, keyspace.String)
	if !ok {
		return
	}
	length := len(stringBytes(entry))
	if !call.CheckStringSize(int64(length), len(suffix)) {
		return
	}
	if entry.Exists() {
		_, tail := editString(call.DB, key, entry, length, len(suffix))
		copy(tail, suffix)
	} else {
		call.DB.Put(key, stringValue(suffix))
	}
	call.DB.Changed(database.EventString, "append", key)
	call.Record()
	call.Reply.Int(int64(length + len(suffix)))
}

func setrange(call *command.Call) {
	key, patch := call.Args[1], call.Args[3]
	offset, ok := call.Int(call.Args[2])
	if !ok {
		return
	}
	if offset < 0 {
		call.Fail("ERR offset is out of range")
		return
	}
	entry, ok := call.Write(key, keyspace.String)
	if !ok {
		return
	}
	if len(patch) > 0 {
		if !call.CheckStringSize(offset, len(patch)) {
			return
		}
		var part []byte
		entry, part = editString(call.DB, key, entry, int(offset), len(patch))
		copy(part, patch)
		call.DB.Changed(database.EventString, "setrange", key)
		call.Record()
	}
	call.Reply.Int(int64(len(stringBytes(entry))))
}

func getrange(call *command.Call) {
	start, ok := call.Int(call.Args[2])
	if !ok {
		return
	}
	stop, ok := call.Int(call.Args[3])
	if !ok {
		return
	}
	entry, ok := call.Read(call.Args[1], keyspace.String)
	if !ok {
		return
	}
	content := stringBytes(entry)
	from, to := clampStringRange(start, stop, len(content))
	call.Reply.Bulk(content[from:to])
}

// clampStringRange is command.ClampRange for strings, where a stop before the beginning means the first byte.
func clampStringRange(start, stop int64, length int) (from, to int) {
	if start < 0 && start > stop {
		return 0, 0
	}
	return command.ClampRange(start, max(stop, -int64(length)), length)
}
