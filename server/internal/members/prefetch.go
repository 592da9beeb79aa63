package members

import "github.com/redoubt-db/redoubt/server/internal/keyspace"

const (
	// cachedMembers is the size up to which a table that is in steady use stays in the processor's cache.
	cachedMembers = 4096
	// maxLookups is how many lookups overlap their cache misses.
	maxLookups = 16
)

// Prefetch starts loading what the removal of two members will need: the slot of
// the next, whose record an earlier call has loaded, and the record of the one after.
func (t *Table) Prefetch(next, after Ref) {
	hash := hashOf(t.Member(next))
	slots := t.index.segmentOf(hash).slots
	keyspace.PrefetchAt(&slots[home(hash, len(slots)-1)])
	keyspace.PrefetchAt(&t.slabs.from(after)[0])
}

// Lookahead loads what several lookups are about to need, so that their cache misses overlap.
// It changes nothing, and no table may change between Add and Finish.
type Lookahead struct {
	lookups [maxLookups]struct {
		table *Table
		hash  uint32
	}
	count int
}

// Add starts loading a member's slot. It ignores those beyond maxLookups.
func (l *Lookahead) Add(t *Table, member []byte) {
	if t.index.count <= cachedMembers || l.count == maxLookups {
		return
	}
	hash := hashOf(member)
	slots := t.index.segmentOf(hash).slots
	keyspace.PrefetchAt(&slots[home(hash, len(slots)-1)])
	l.lookups[l.count].table, l.lookups[l.count].hash = t, hash
	l.count++
}

// Finish starts loading the records that the slots point to.
func (l *Lookahead) Finish() {
	for _, lookup := range l.lookups[:l.count] {
		slots := lookup.table.index.segmentOf(lookup.hash).slots
		mask := len(slots) - 1
		at := home(lookup.hash, mask)
		for slots[at] != 0 && slots[at].hash() != lookup.hash {
			at = (at + 1) & mask
		}
		if slots[at] != 0 {
			keyspace.PrefetchAt(&lookup.table.slabs.from(slots[at].ref())[0])
		}
	}
}
