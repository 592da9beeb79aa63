package keyspace

import "time"

// Transparent huge pages spare a large table most of its TLB misses. But the fault of one can stall the server for
// milliseconds, and so can the kernel when it assembles them from small pages. So entries get them only in a bulk
// load. Segments, which every lookup reads and which grow ten times as slowly, always do.
const (
	hugePageSize = 2 << 20
	// Entries that fill a huge page in less than bulkTime are a bulk load.
	bulkTime = 200 * time.Millisecond
)

// hugeSet has a bit for each huge page of a region that asked to be one.
type hugeSet uint16

func (h hugeSet) has(offset int) bool { return h>>(offset/hugePageSize)&1 != 0 }

// denyHugePages comes before a run goes back to the system, or the kernel would make it resident again.
// The huge pages that stay whole are kept.
func (r *region) denyHugePages() {
	if r.huge != 0 {
		r.huge = 0
		adviseHugePages(r.base, r.size, false)
	}
}

// enterHugePage decides on the huge page at r.unused, before its first use.
func (a *runAllocator) enterHugePage(r *region, now time.Time) {
	// A small store would waste much of a huge page, and so would any extent.
	wanted, onlyRegion := false, a.pools[r.pool].regions == 1
	switch r.pool {
	case segmentPool:
		wanted = !onlyRegion || r.unused > 0
	case pagePool:
		wanted = !onlyRegion && now.Sub(a.pagesGrewAt) < bulkTime
		a.pagesGrewAt = now
	}
	if wanted {
		r.huge |= 1 << (r.unused / hugePageSize)
		adviseHugePages(r.base+uintptr(r.unused), hugePageSize, true)
	}
}
