package wire

import (
	"math/bits"
	"slices"
	"sync"
)

const (
	// Buffers of 8 KiB to maxKeptBytes are shared, in 16 sizes to each doubling.
	sharedOrder    = 13
	minSharedBytes = 1 << sharedOrder
	sizeStepBits   = 4
	sharedSizes    = (keptOrder-sharedOrder)<<sizeStepBits + 1
	// maxSharedBytes bounds the buffers that wait for a connection, all together.
	maxSharedBytes = 64 << 20
)

// Buffers lends large buffers to connections for as long as they hold bytes. The one that came back last goes
// out first, so it is likely to be in the processor's cache. The zero value is ready for concurrent use.
type Buffers struct {
	mu    sync.Mutex // guards the fields below
	sizes [sharedSizes]bufferStack
	bytes int
}

type bufferStack struct {
	free [][]byte
	// unused counts the buffers at the bottom that have not been lent since the last Trim.
	unused int
}

// sizeWithin returns the number of the largest size that is no more than bytes.
func sizeWithin(bytes int) int {
	order := bits.Len(uint(bytes)) - 1
	return (order-sharedOrder-1)<<sizeStepBits + bytes>>(order-sizeStepBits)
}

func sizeBytes(size int) int {
	return (1<<sizeStepBits + size&(1<<sizeStepBits-1)) << (size>>sizeStepBits + sharedOrder - sizeStepBits)
}

// shares reports whether b, which may be nil, deals in buffers of this size.
func (b *Buffers) shares(bytes int) bool {
	return b != nil && minSharedBytes <= bytes && bytes <= maxKeptBytes
}

// take returns a buffer of any content, at most a sixteenth longer than asked for.
func (b *Buffers) take(bytes int) []byte {
	if !b.shares(bytes) {
		return make([]byte, bytes)
	}
	size := sizeWithin(bytes)
	if sizeBytes(size) < bytes {
		size++
	}
	b.mu.Lock()
	stack := &b.sizes[size]
	last := len(stack.free) - 1
	if last < 0 {
		b.mu.Unlock()
		return make([]byte, sizeBytes(size))
	}
	buffer := stack.free[last]
	stack.free[last] = nil
	stack.free, stack.unused = stack.free[:last], min(stack.unused, last)
	b.bytes -= cap(buffer)
	b.mu.Unlock()
	return buffer[:sizeBytes(size)]
}

// give takes back a buffer that nothing uses any more.
func (b *Buffers) give(buffer []byte) {
	if !b.shares(cap(buffer)) {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.bytes+cap(buffer) <= maxSharedBytes {
		stack := &b.sizes[sizeWithin(cap(buffer))]
		stack.free = append(stack.free, buffer)
		b.bytes += cap(buffer)
	}
}

// Bytes returns the memory of the buffers that are not lent.
func (b *Buffers) Bytes() int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return int64(b.bytes)
}

// Trim drops the buffers that have not been lent since the last Trim.
func (b *Buffers) Trim() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for i := range b.sizes {
		stack := &b.sizes[i]
		for _, buffer := range stack.free[:stack.unused] {
			b.bytes -= cap(buffer)
		}
		stack.free = slices.Delete(stack.free, 0, stack.unused)
		stack.unused = len(stack.free)
	}
}
