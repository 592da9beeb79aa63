package keyspace

import (
	"testing"
	"time"
)

func TestHugePagesGoToSegmentsAndBulkLoadsOfALargeStore(t *testing.T) {
	const all, allButFirst = ^hugeSet(0), ^hugeSet(1)
	for _, test := range []struct {
		name          string
		pool, regions int
		pace          time.Duration
		want          hugeSet
	}{
		{"steady growth", pagePool, 2, 2 * bulkTime, 0},
		{"bulk load", pagePool, 2, bulkTime / 2, allButFirst},
		{"bulk load of a small store", pagePool, 1, bulkTime / 2, 0},
		{"segments", segmentPool, 2, 2 * bulkTime, all},
		{"the first segments", segmentPool, 1, 2 * bulkTime, allButFirst},
		{"extents", 20, 2, bulkTime / 2, 0},
	} {
		var runs runAllocator
		var last *region
		for range test.regions {
			last = runs.addRegion(test.pool)
		}
		for now := time.Now(); last.unused < last.size; last.unused += hugePageSize {
			now = now.Add(test.pace)
			runs.enterHugePage(last, now)
		}
		if last.huge != test.want {
			t.Errorf("%s: the huge pages are %016b", test.name, last.huge)
		}
		runs.unmapAll()
	}
}
