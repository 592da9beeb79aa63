package server

import (
	"bytes"

	"github.com/redoubt-db/redoubt/server/internal/collection"
	"github.com/redoubt-db/redoubt/server/internal/command"
	"github.com/redoubt-db/redoubt/server/internal/keyspace"
	"github.com/redoubt-db/redoubt/server/internal/members"
)

// prefetchWindow is how many commands' cache misses overlap.
const prefetchWindow = 16

// resolvedWindow holds each command's Spec, or nil where the table refuses it.
type resolvedWindow [prefetchWindow]*command.Spec

// resolve looks up the next few commands, and starts to load their keys and members into the cache.
func (s *Server) resolve(c *client, window [][][]byte, specs *resolvedWindow) {
	var room [prefetchWindow][]byte
	keys, withMember := room[:0], 0
	for i, args := range window {
		if specs[i] = nil; len(args) == 0 {
			continue
		}
		spec, refusal := s.tableFor(c, args).Resolve(args)
		if refusal != "" {
			continue
		}
		if specs[i] = spec; spec.FirstKey == 0 || spec.FirstKey >= len(args) {
			continue
		}
		if key := args[spec.FirstKey]; len(keys) == 0 || !bytes.Equal(key, keys[len(keys)-1]) {
			keys = append(keys, key)
		}
		if spec.FirstMember > 0 {
			withMember++
		}
	}
	if len(keys) > 1 {
		c.call.DB.Keyspace().Prefetch(keys)
	}
	if withMember > 1 {
		prefetchMembers(c.call.DB.Keyspace(), window, specs)
	}
}

func prefetchMembers(db *keyspace.DB, window [][][]byte, specs *resolvedWindow) {
	var ahead members.Lookahead
	var key []byte
	var table *members.Table
	for i, args := range window {
		spec := specs[i]
		if spec == nil || spec.FirstMember == 0 {
			continue
		}
		if key == nil || !bytes.Equal(key, args[spec.FirstKey]) {
			key = args[spec.FirstKey]
			table = collection.TableOf(db.Find(key))
		}
		if table != nil {
			ahead.Add(table, args[spec.FirstMember])
		}
	}
	ahead.Finish()
}
