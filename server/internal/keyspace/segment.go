package keyspace

const (
	slotSize     = 8
	segmentSlots = 1024
	segmentBytes = segmentSlots * slotSize
	// Tags map to the first homeSlots positions. The rest take the overflow, and
	// the very last stays empty, which ends every probe.
	homeSlots = segmentSlots - 32

	splitAbove = 860 // keys in a segment
	mergeBelow = 384 // keys in two sibling segments together

	addressBits = 48
	tagBits     = 17
	tagShift    = 64 - tagBits
)

// slot points to one block, or is 0.
type slot uint64

const (
	volatileBit slot = 1 << (addressBits - 3) // the entry has an expiry time
	savedBit    slot = volatileBit << 1       // the running snapshot does not need the entry
	addressMask      = volatileBit - 1
	tagMask          = ^slot(0) >> tagShift << tagShift
)

func (s slot) tag() uint64      { return uint64(s) >> tagShift }
func (s slot) address() uintptr { return uintptr(s&addressMask) << 3 }
func (s slot) block() *block    { return (*block)(pointerTo(s.address())) }

// pointingTo returns the slot with its tag and mark kept, for another block.
func (s slot) pointingTo(b *block) slot {
	s = s&(tagMask|savedBit) | slot(b.address()>>3)
	if b.volatile() {
		s |= volatileBit
	}
	return s
}

func homeOf(tag uint64) int { return int(tag * homeSlots >> tagBits) }

// tally counts keys, and those of them that have an expiry time.
type tally struct {
	keys, volatile int
}

func (t *tally) add(change tally) {
	t.keys += change.keys
	t.volatile += change.volatile
}

func (t tally) negated() tally { return tally{keys: -t.keys, volatile: -t.volatile} }

func (s slot) tally() tally { return tally{keys: 1, volatile: int(s & volatileBit / volatileBit)} }

// segment holds the keys whose hashes share their top depth bits with start.
// Its slots are sorted by tag, with no gap between a slot and its home.
type segment struct {
	slots *[segmentSlots]slot
	depth uint8
	index int32 // in table.segments
	tally
	start    uint64
	earliest int64  // no key here expires before this
	version  uint64 // the saved marks count only if this is the table's version
}

// array returns the slots. The compiler's own check for nil would read the first of them, and miss the cache.
func (g *segment) array() *[segmentSlots]slot {
	slots := g.slots
	if slots == nil {
		panic("keyspace: a segment has no slots")
	}
	return slots
}

func (g *segment) tagOf(hash uint64) uint64 { return hash << (g.depth & 63) >> tagShift }

// positionOf returns the lowest hash that has the given tag.
func (g *segment) positionOf(tag uint64) uint64 { return g.start | tag<<tagShift>>g.depth }

// end returns the start of the next segment, which is 0 after the last.
func (g *segment) end() uint64 { return g.start + 1<<(64-g.depth) }

// after returns the index at which a new slot with the given tag belongs.
func (g *segment) after(tag uint64) int {
	slots := g.array()
	index := homeOf(tag)
	for slots[index] != 0 && slots[index].tag() <= tag {
		index++
	}
	return index
}

// seek returns the first occupied index at or after a position in hash order, or segmentSlots.
func (g *segment) seek(position uint64) int {
	tag := g.tagOf(position)
	index := g.occupiedFrom(homeOf(tag))
	for index < segmentSlots && g.slots[index].tag() < tag {
		index = g.occupiedFrom(index + 1)
	}
	return index
}

func (g *segment) occupiedFrom(index int) int {
	for index < segmentSlots && g.slots[index] == 0 {
		index++
	}
	return index
}

// insert makes room at index and stores s there. It fails if the segment is full.
func (g *segment) insert(index int, s slot) bool {
	slots := g.array()
	gap := index
	for slots[gap] != 0 {
		gap++
	}
	if g.keys >= splitAbove || gap == segmentSlots-1 {
		return false
	}
	if gap > index {
		copy(slots[index+1:gap+1], slots[index:gap])
	}
	slots[index] = s
	return true
}

func (g *segment) remove(index int) {
	slots := g.array()
	for next := slots[index+1]; next != 0 && homeOf(next.tag()) <= index; next = slots[index+1] {
		slots[index] = next
		index++
	}
	slots[index] = 0
}

func (g *segment) noteExpiry(b *block) {
	if b.volatile() {
		g.earliest = min(g.earliest, *b.expiry())
	}
}

// refreshMarks clears the marks that an earlier snapshot left.
func (g *segment) refreshMarks(version uint64) {
	if g.version == version {
		return
	}
	g.version = version
	for index := range g.slots {
		g.slots[index] &^= savedBit
	}
}
