package keyspace

import "unsafe"

const (
	// prefetchWidth is how many keys or slots have their cache misses overlapped at once.
	prefetchWidth = 64
)

// Prefetch starts loading the slots and entries of keys that are about to be
// used, so that their cache misses overlap. It changes nothing.
func (db *DB) Prefetch(keys [][]byte) {
	t := db.table
	if t == nil || len(t.segments) == 1 {
		return // a table this small stays in the cache
	}
	const width = prefetchWidth / 2
	var hashes, tags [width]uint64
	var homes [width]uintptr
	var blocks [width]uintptr
	for len(keys) > 0 {
		batch := keys[:min(len(keys), width)]
		keys = keys[len(batch):]
		for i, key := range batch {
			hashes[i] = t.hash(key)
		}
		// Apart from the hashing, this loop is short enough for the processor to overlap its misses.
		for i, hash := range hashes[:len(batch)] {
			g := t.segmentAt(hash)
			tags[i] = g.tagOf(hash)
			homes[i] = uintptr(unsafe.Pointer(&g.array()[homeOf(tags[i])]))
		}
		prefetch(homes[:len(batch)])
		found := 0
		for i := range batch {
			s := (*slot)(pointerTo(homes[i]))
			for *s != 0 && s.tag() < tags[i] {
				s = (*slot)(unsafe.Add(unsafe.Pointer(s), slotSize))
			}
			if *s != 0 && s.tag() == tags[i] {
				blocks[found] = s.address()
				found++
			}
		}
		prefetch(blocks[:found])
	}
}

// PrefetchAt starts loading a part of an Object.
func PrefetchAt[T ~byte | ~uint64](at *T) { prefetch([]uintptr{uintptr(unsafe.Pointer(at))}) }

// prefetchBlocks starts loading the blocks of up to prefetchWidth slots that have a bit of mask.
func prefetchBlocks(slots []slot, mask slot) {
	var addresses [prefetchWidth]uintptr
	count := 0
	for _, s := range slots {
		addresses[count] = s.address()
		if s&mask != 0 {
			count++
		}
	}
	prefetch(addresses[:count])
}

// prefetchUnsaved is prefetchBlocks for the slots that a snapshot still needs.
func prefetchUnsaved(slots []slot) {
	var unsaved [prefetchWidth]slot
	for index, s := range slots {
		if s&savedBit == 0 {
			unsaved[index] = s
		}
	}
	prefetchBlocks(unsaved[:], addressMask)
}
