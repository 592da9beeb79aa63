package wire

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestBuffersLendEachToOneAtATime(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var buffers Buffers
		var lent [][]byte
		sizes := rapid.OneOf(rapid.IntRange(1, 40<<10), rapid.SampledFrom([]int{minSharedBytes, maxKeptBytes, maxKeptBytes + 1}))
		t.Repeat(map[string]func(*rapid.T){
			"take": func(t *rapid.T) {
				size := sizes.Draw(t, "size")
				buffer := buffers.take(size)
				if len(buffer) < size || len(buffer) > size+size/16 {
					t.Fatalf("%d bytes were lent for %d", len(buffer), size)
				}
				if slices.ContainsFunc(lent, func(other []byte) bool { return &other[0] == &buffer[0] }) {
					t.Fatal("a buffer is lent twice")
				}
				lent = append(lent, buffer)
			},
			"give": func(t *rapid.T) {
				if len(lent) == 0 {
					t.Skip()
				}
				at := rapid.IntRange(0, len(lent)-1).Draw(t, "which")
				buffers.give(lent[at][:0])
				lent = slices.Delete(lent, at, at+1)
			},
			"give one that grew elsewhere": func(t *rapid.T) { buffers.give(make([]byte, sizes.Draw(t, "size"))) },
			"trim":                         func(*rapid.T) { buffers.Trim() },
			"": func(t *rapid.T) {
				var held int64
				for _, stack := range &buffers.sizes {
					for _, buffer := range stack.free {
						held += int64(cap(buffer))
					}
				}
				if held != buffers.Bytes() {
					t.Fatalf("%d bytes are held, and %d reported", held, buffers.Bytes())
				}
			},
		})
	})
}

func TestBuffersKeepOnlyWhatIsUsedAndNoMoreThanTheirLimit(t *testing.T) {
	var buffers Buffers
	for range 2 * maxSharedBytes / maxKeptBytes {
		buffers.give(make([]byte, maxKeptBytes))
	}
	expect := func(when string, bytes int64) {
		if held := buffers.Bytes(); held != bytes {
			t.Errorf("%s: %d bytes are held, not %d", when, held, bytes)
		}
	}
	buffers.Trim()
	expect("at first", maxSharedBytes)
	buffers.give(buffers.take(maxKeptBytes))
	buffers.Trim()
	expect("with one in use", maxKeptBytes)
	buffers.Trim()
	expect("with none in use", 0)
}
