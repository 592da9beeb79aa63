// Package members holds the table behind every large hash, set and sorted set: it maps members to values.
//
// Members and values are records in slabs of 16 KiB, in the order of their arrival. A slab that is more
// than half dead, or three quarters where moves are costly, has its living records moved to the newest one.
// The index is an extendible hash over segments of 512 slots, and a slot is 8 bytes:
//
//	hash (28) | slab number (24) | offset in the slab / 4 (12)
//
// So no change moves more than one slab or rehashes more than one segment, growth leaves no garbage, and
// the collector sees one pointer for hundreds of members. A clone shares slabs and segments, and whichever
// side first writes to one copies it. Reading changes nothing, so a clone may be read on another goroutine.
package members

import (
	"bytes"
	"hash/maphash"
	"slices"

	"github.com/redoubt-db/redoubt/server/internal/keyspace"
)

// seed is constant, and unknown to clients. All tables use it, so a cursor outlives the replacing of a value.
var seed = maphash.MakeSeed()

// Table maps members to values. The zero value is empty. A Ref or slice that it returns
// is valid until the next change, and must not be given to Put.
type Table struct {
	index index
	slabs slabs
}

// Ref locates one member. 0 is no member.
type Ref uint64

// What the structs take on the heap.
const (
	tableBytes   = 128
	segmentBytes = 32
	slabBytes    = 32
)

func hashOf(member []byte) uint32 { return uint32(maphash.Bytes(seed, member) >> refBits) }

// Len returns the number of members.
func (t *Table) Len() int { return t.index.count }

// Size returns the bytes that the table occupies, counting those that it shares with clones.
func (t *Table) Size() int64 { return tableBytes + t.index.size() + t.slabs.size() }

// Full reports whether the table, at 120 GiB or more, has only the room left that one more command could need.
func (t *Table) Full() bool { return len(t.slabs.all) >= maxSlabs-1<<20 && t.slabs.firstFree == 0 }

// Clone is Copy as a keyspace.Object.
func (t *Table) Clone() keyspace.Object {
	clone := t.Copy()
	return &clone
}

// Copy returns a table with the same members. It copies 32 bytes for each slab and segment.
func (t *Table) Copy() Table {
	for i := range t.index.segments {
		t.index.segments[i].shared = true
	}
	for i := range t.slabs.all {
		t.slabs.all[i].shared = true
	}
	clone := *t
	clone.index.segments = slices.Clone(t.index.segments)
	clone.index.directory = slices.Clone(t.index.directory)
	clone.slabs.all = slices.Clone(t.slabs.all)
	clone.slabs.spare = nil
	return clone
}

// Find returns where a member is, or 0.
func (t *Table) Find(member []byte) Ref {
	if t.index.count == 0 {
		return 0
	}
	return t.find(hashOf(member), member)
}

func (t *Table) find(hash uint32, member []byte) Ref {
	slots := t.index.segmentOf(hash).slots
	mask := len(slots) - 1
	for at := home(hash, mask); slots[at] != 0; at = (at + 1) & mask {
		if s := slots[at]; s.hash() == hash && bytes.Equal(t.Member(s.ref()), member) {
			return s.ref()
		}
	}
	return 0
}

// At returns a member and its value, which must not be modified.
func (t *Table) At(ref Ref) (member, value []byte) {
	member, value, _ = parseRecord(t.slabs.from(ref))
	return member, value
}

// Member is At for the member alone.
func (t *Table) Member(ref Ref) []byte {
	member, _, _ := parseRecord(t.slabs.from(ref))
	return member
}

// Put adds a member or replaces its value, and reports whether it was new.
func (t *Table) Put(member, value []byte) bool {
	hash := hashOf(member)
	var old Ref
	if t.index.count > 0 {
		old = t.find(hash, member)
	}
	if old == 0 {
		t.index.insert(newSlot(hash, t.slabs.add(member, value)))
		return true
	}
	_, held, size := parseRecord(t.slabs.from(old))
	switch {
	case bytes.Equal(held, value):
	case size == recordSize(member, value):
		t.slabs.overwrite(old, member, value)
	default:
		t.index.replace(newSlot(hash, old), t.slabs.add(member, value))
		t.release(old, nil)
	}
	return false
}

// Insert adds a member that is known to be new. It moves no other.
func (t *Table) Insert(member, value []byte) Ref {
	ref := t.slabs.add(member, value)
	t.index.insert(newSlot(hashOf(member), ref))
	return ref
}

// Overwrite gives a member a value as long as the one it has. It moves no member.
func (t *Table) Overwrite(ref Ref, value []byte) {
	t.slabs.own(ref.slab())
	_, held := t.At(ref)
	copy(held, value)
}

// Remove deletes a member. That may move others: moved, unless nil, is told where
// each now is, while the old Refs of those that it has yet to handle can still be read.
func (t *Table) Remove(ref Ref, moved func(to Ref)) {
	t.index.remove(newSlot(hashOf(t.Member(ref)), ref))
	t.release(ref, moved)
}

// release frees a record that the index no longer points to.
func (t *Table) release(ref Ref, moved func(to Ref)) {
	if !t.slabs.kill(ref, moved != nil) {
		return
	}
	number := ref.slab()
	t.slabs.seal(number)
	t.slabs.walk(number, func(from Ref, member, value []byte) bool {
		to := t.slabs.add(member, value)
		t.index.replace(newSlot(hashOf(member), from), to)
		if moved != nil {
			moved(to)
		}
		return true
	})
	t.slabs.drop(number)
}

// All yields every member and its value. The table must not change meanwhile.
func (t *Table) All(yield func(member, value []byte) bool) {
	visit := func(_ Ref, member, value []byte) bool { return yield(member, value) }
	for i := range t.slabs.all {
		if !t.slabs.walk(uint32(i+1), visit) {
			return
		}
	}
}
