package keyspace

import (
	"bytes"
	"hash/maphash"
)

// table maps keys to blocks. It knows nothing of the database that owns it.
type table struct {
	store *Store
	// Each table has its own seed. With a shared one, keys copied in scan order
	// would all crowd into one segment at a time.
	seed      maphash.Seed
	directory []*segment // indexed by the top depth bits of a hash
	depth     uint8
	changes   uint64 // rises whenever slots move or change blocks, which outdates a Probe
	cut       *cut   // set while a snapshot still needs entries from here
	version   uint64 // rises with each snapshot

	tally
	segments []*segment      // each one once, in no order
	groups   []tally         // the sums over each groupSize of segments, for sampling
	atDepth  [tagShift]int32 // how many segments have each depth

	usage usage
	total *usage // the store's sum that usage is part of

	sweepPosition, defragmentPosition uint64
}

const groupSize = 128

// location is where a key's slot is, or would be inserted.
type location struct {
	hash    uint64
	segment *segment
	index   int
}

func (l location) slot() *slot { return &l.segment.array()[l.index] }

func (t *table) hash(key []byte) uint64 { return maphash.Bytes(t.seed, key) }

func (t *table) segmentAt(position uint64) *segment { return t.directory[position>>(64-t.depth)] }

// find returns the key's block, or nil, and its location.
func (t *table) find(hash uint64, key []byte) (*block, location) {
	g := t.segmentAt(hash)
	tag, slots := g.tagOf(hash), g.array()
	for index := homeOf(tag); ; index++ {
		s := slots[index]
		if s == 0 || s.tag() > tag {
			return nil, location{hash, g, index}
		}
		if s.tag() == tag && bytes.Equal(s.block().key(), key) {
			return s.block(), location{hash, g, index}
		}
	}
}

// locate returns the location of a block that is in the table.
func (t *table) locate(b *block) location {
	at, found := t.search(t.hash(b.key()), b)
	if !found {
		panic("keyspace: an Entry was used after its key changed")
	}
	return at
}

// search looks for a block without reading it.
func (t *table) search(hash uint64, b *block) (location, bool) {
	g := t.segmentAt(hash)
	slots := g.array()
	for index := homeOf(g.tagOf(hash)); slots[index] != 0; index++ {
		if slots[index].block() == b {
			return location{hash, g, index}, true
		}
	}
	return location{}, false
}

// add stores the block of a new key.
func (t *table) add(at location, b *block) {
	if t.cut != nil {
		at.segment.refreshMarks(t.version)
	}
	t.insert(at, savedBit.pointingTo(b))
	t.charge(b)
}

// insert gives s its tag and stores it, splitting segments until it fits.
func (t *table) insert(at location, s slot) {
	g, index := at.segment, at.index
	for !g.insert(index, s&^tagMask|slot(g.tagOf(at.hash)<<tagShift)) {
		t.split(g)
		g = t.segmentAt(at.hash)
		index = g.after(g.tagOf(at.hash))
	}
	g.noteExpiry(s.block())
	t.count(g, s.tally())
	t.changes++
}

// replace frees the block at a location and stores b, which has the same key.
func (t *table) replace(at location, b *block) {
	t.preserve(at)
	old := *at.slot()
	*at.slot() = old.pointingTo(b)
	if old&volatileBit != *at.slot()&volatileBit {
		t.count(at.segment, tally{volatile: at.slot().tally().volatile - old.tally().volatile})
	}
	at.segment.noteExpiry(b)
	t.changes++
	t.drop(old.block())
	t.charge(b)
}

// remove frees the block at a location and empties its slot.
func (t *table) remove(at location) {
	t.preserve(at)
	old := *at.slot()
	at.segment.remove(at.index)
	t.count(at.segment, old.tally().negated())
	t.changes++
	t.drop(old.block())
	if at.segment.keys < mergeBelow/2 {
		t.mergeAround(at.hash)
	}
}

func (t *table) count(g *segment, change tally) {
	g.add(change)
	t.groups[g.index/groupSize].add(change)
	t.tally.add(change)
}

func (t *table) account(change usage) {
	t.usage.add(change)
	t.total.add(change)
}

// charge adds a block that has entered the table to the memory figures.
func (t *table) charge(b *block) {
	change := usage{entries: b.footprint()}
	if b.valueCode == objectCode {
		h := t.store.objects.at(b.handle())
		if h.table != nil { // it is moving here from another key
			h.table.account(usage{objects: -h.size})
		}
		h.table = t
		h.size = h.object.Size()
		change.objects = h.size
	}
	t.account(change)
}

// drop frees a block that has left the table.
func (t *table) drop(b *block) {
	change := usage{entries: -b.footprint()}
	if b.valueCode == objectCode {
		if h := t.store.objects.at(b.handle()); h.references == 1 {
			change.objects = -h.size
			if t.total == &t.store.live {
				t.store.FreedLazily++
			}
		}
	}
	t.account(change)
	t.store.freeBlock(b)
}
