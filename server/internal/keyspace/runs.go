package keyspace

import (
	"os"
	"slices"
	"time"
)

const (
	// Address space is mapped in aligned regions of this size, or of one larger run.
	regionOrder = 25
	regionSize  = 1 << regionOrder

	// Pools are numbered by the order of their runs. Segments and pages have
	// their own, under numbers too small for an extent.
	segmentPool = 0
	pagePool    = 1
	poolCount   = addressBits

	// Freed runs stay resident up to this total, so that churn makes no system calls.
	maxCachedBytes = 8 << 20
	// A run that is larger than this goes back to the system in steps of this size.
	releaseStep = 4 << 20
	// Trimming leaves this fraction of resident memory cached, to keep huge pages whole.
	keptFraction = 128
)

// run is a power-of-two piece of a region, aligned to its size.
type run struct {
	address uintptr
	touched int // the run is zero, and not resident, from this offset on
}

// region is one mapping, divided into the runs of one pool.
type region struct {
	base   uintptr
	size   int
	pool   int
	used   int       // runs that are taken, cached or draining
	unused int       // offset of the first run never handed out
	freed  []uintptr // runs given back to the system
	huge   hugeSet
}

func (r *region) full() bool { return r.unused == r.size && len(r.freed) == 0 }

type pool struct {
	regions int
	open    []*region // regions that are not full
	cached  []run     // freed, but still resident
}

// runAllocator takes memory from the system and gives it back. Sharing regions
// keeps the number of mappings far below the kernel's limit.
type runAllocator struct {
	pools    [poolCount]pool
	regions  map[uintptr]*region // by base
	draining []run               // large freed runs that are still resident
	cached   int
	mapped   int64
	resident int64 // the sum of touched over all runs; whoever raises one adds to it
	// pagesGrewAt is when the pool of pages last reached another huge page.
	pagesGrewAt time.Time
}

func runSize(pool int) int {
	switch pool {
	case segmentPool:
		return segmentBytes
	case pagePool:
		return pageSize
	}
	return 1 << pool
}

func (a *runAllocator) take(pool int) run {
	p := &a.pools[pool]
	if len(p.cached) > 0 {
		taken := pop(&p.cached)
		a.cached -= taken.touched
		return taken
	}
	size := runSize(pool)
	// Whoever takes large runs pays for the freed ones, so they cannot pile up.
	for owed := size; owed > releaseStep && len(a.draining) > 0; owed -= releaseStep / 2 {
		a.drain()
	}
	if len(p.open) == 0 {
		p.open = append(p.open, a.addRegion(pool))
	}
	r := p.open[len(p.open)-1]
	taken := run{address: r.base + uintptr(r.unused)}
	if len(r.freed) > 0 {
		taken.address = pop(&r.freed)
	} else {
		if r.unused%hugePageSize == 0 {
			a.enterHugePage(r, time.Now())
		}
		if r.huge.has(r.unused) {
			taken.touched = size
			a.resident += int64(size)
		}
		r.unused += size
	}
	r.used++
	if r.full() {
		pop(&p.open)
	}
	return taken
}

func (a *runAllocator) addRegion(pool int) *region {
	size := max(regionSize, runSize(pool))
	r := &region{base: mapAligned(size), size: size, pool: pool}
	a.pools[pool].regions++
	if a.regions == nil {
		a.regions = make(map[uintptr]*region)
	}
	a.regions[r.base] = r
	a.mapped += int64(size)
	return r
}

func (a *runAllocator) give(pool int, freed run) {
	switch {
	case freed.touched > releaseStep:
		a.draining = append(a.draining, freed)
	case a.cached+freed.touched <= maxCachedBytes:
		a.pools[pool].cached = append(a.pools[pool].cached, freed)
		a.cached += freed.touched
	default:
		a.release(freed)
	}
}

// release returns a run's memory to the system, and its region if that is now empty.
func (a *runAllocator) release(freed run) {
	r := a.regions[freed.address&^(regionSize-1)]
	p := &a.pools[r.pool]
	a.resident -= int64(freed.touched)
	r.used--
	if r.used == 0 {
		if index := slices.Index(p.open, r); index >= 0 {
			p.open = slices.Delete(p.open, index, index+1)
		}
		delete(a.regions, r.base)
		p.regions--
		a.mapped -= int64(r.size)
		unmap(r.base, r.size)
		return
	}
	r.denyHugePages()
	// Only a segment can be smaller than a system page, and it is freed as zeros.
	if size := runSize(r.pool); size >= os.Getpagesize() {
		discard(freed.address, size)
	}
	if r.full() {
		p.open = append(p.open, r)
	}
	r.freed = append(r.freed, freed.address)
}

// drain gives back one step of the latest large freed run.
func (a *runAllocator) drain() {
	last := &a.draining[len(a.draining)-1]
	keep := (last.touched - 1) &^ (releaseStep - 1)
	if keep == 0 {
		a.release(pop(&a.draining))
		return
	}
	discard(last.address+uintptr(keep), releaseStep)
	a.resident -= int64(last.touched - keep)
	last.touched = keep
}

// trim gives back a bounded amount of freed memory, and reports whether more remains.
func (a *runAllocator) trim() bool {
	if len(a.draining) > 0 {
		a.drain()
		return true
	}
	budget := releaseStep / 4
	for i := range a.pools {
		for p := &a.pools[i]; len(p.cached) > 0 && budget > 0 && a.cachesTooMuch(); {
			budget -= a.releaseCached(p)
		}
	}
	return a.cachesTooMuch()
}

func (a *runAllocator) releaseCached(p *pool) (bytes int) {
	freed := pop(&p.cached)
	a.cached -= freed.touched
	a.release(freed)
	return freed.touched
}

func (a *runAllocator) cachesTooMuch() bool { return int64(a.cached) > a.resident/keptFraction }

func (a *runAllocator) unmapAll() {
	for _, r := range a.regions {
		unmap(r.base, r.size)
	}
	*a = runAllocator{}
}
