package server

import (
	"cmp"
	"reflect"
	"slices"

	"github.com/redoubt-db/redoubt/server/internal/command"
	"github.com/redoubt-db/redoubt/server/internal/database"
	"github.com/redoubt-db/redoubt/server/internal/keyspace"
)

// memoryUse is the server's memory beside the store's, in bytes, as of the last measureMemory.
//
// Each part is added up from its own sizes. The Go heap's figures would not do for a limit:
// they include garbage, and whatever else runs in the process.
type memoryUse struct {
	startup int64 // the command table, and what else never changes
	clients int64 // the buffers of all connections but replicas
	// backlog is the part of the stream that repl-backlog-size asks for, and replicas is what only lagging replicas hold.
	backlog, replicas int64
	log               int64 // the writes that the append-only file has yet to take
	peak              int64
	// purging says that the collection that MEMORY PURGE asked for is running.
	purging bool

	// clientLimit is maxmemory-clients in bytes, or 0. It bounds evictable, the part of clients that may be closed for it.
	clientLimit, evictable int64
	// The largest buffers of a client in each of the last seconds.
	largestInput, largestOutput recentPeak
}

// countedOverhead is what counts against maxmemory beside the data. What is held for replicas
// or for the log does not: each eviction would add to it, and so cause the next.
func (m *memoryUse) countedOverhead() int64 { return m.startup + m.clients + m.backlog }

// uncounted is the part of used_memory that maxmemory leaves out.
func (m *memoryUse) uncounted(store keyspace.Memory) int64 {
	return m.replicas + m.log + store.Snapshot
}

// used is used_memory.
func (m *memoryUse) used(store keyspace.Memory) int64 {
	return store.Used() + m.countedOverhead() + m.uncounted(store)
}

func sizeOf[T any]() int64 { return int64(reflect.TypeFor[T]().Size()) }

// measureMemory brings s.memory up to date, in time that grows with the number of clients.
func (s *Server) measureMemory() keyspace.Memory {
	m, now := &s.memory, s.clock.now()
	m.startup = sizeOf[Server]() + sizeOf[keyspace.Store]() +
		int64(s.table.Len())*(sizeOf[command.Spec]()+sizeOf[commandStats]()) +
		int64(s.data.Databases())*(sizeOf[database.DB]()+sizeOf[keyspace.DB]())

	m.backlog, m.replicas = 0, 0
	if status := s.node.Status(now); status.HasBacklog {
		held := status.Offset - status.BacklogStart
		m.backlog = min(held, s.settings.ReplBacklogSize)
		m.replicas = held - m.backlog
	}

	if m.log = 0; s.aof.log != nil {
		m.log = s.aof.log.Status().QueuedBytes
	}

	m.clients, m.evictable = s.buffers.Bytes(), 0
	var input, output int64
	for _, c := range s.clients.byID {
		if c.measuredBytes = c.bufferBytes(); c.replica == nil {
			m.clients += c.measuredBytes
		} else {
			m.replicas += c.measuredBytes
		}
		if c.evictable() {
			m.evictable += c.measuredBytes
		}
		input, output = max(input, c.inputRoom.Load()), max(output, c.output.Queued())
	}
	m.largestInput.note(now.Unix(), input)
	m.largestOutput.note(now.Unix(), output)

	store := s.data.Store().Memory()
	m.peak = max(m.peak, m.used(store))
	return store
}

// bufferBytes is the memory that a client holds: tot-mem in CLIENT LIST.
func (c *client) bufferBytes() int64 {
	size := c.inputRoom.Load() + int64(cap(c.reply.Bytes())) + c.output.Queued()
	if c.transaction != nil {
		size += c.transaction.bytes
	}
	return size
}

// enforceClientMemory notes what a client holds now, and obeys maxmemory-clients, which must be set.
func (s *Server) enforceClientMemory(c *client) {
	if c.gone || !c.evictable() {
		return
	}
	size := c.bufferBytes()
	s.memory.evictable += size - c.measuredBytes
	c.measuredBytes = size
	if s.memory.evictable > s.memory.clientLimit {
		s.measureMemory() // The others' buffers may have drained.
		s.evictClients()
	}
}

func (c *client) evictable() bool { return !c.noEvict && !c.isLink() }

// evictClients closes the largest clients until the rest fit in maxmemory-clients. It follows measureMemory.
func (s *Server) evictClients() {
	m := &s.memory
	if m.clientLimit == 0 || m.evictable <= m.clientLimit {
		return
	}
	clients := slices.DeleteFunc(s.clients.all(), func(c *client) bool { return !c.evictable() })
	slices.SortStableFunc(clients, func(a, b *client) int { return cmp.Compare(b.measuredBytes, a.measuredBytes) })
	for _, c := range clients {
		if m.evictable <= m.clientLimit {
			return
		}
		m.evictable -= c.measuredBytes
		m.clients -= c.measuredBytes
		s.stats.evictedClients++
		s.log.Noticef("Evicting client: %s", s.describe(c))
		s.disconnect(c, "clients are past maxmemory-clients")
	}
}

// recentPeak is the highest value of the last few seconds.
type recentPeak [8]struct{ second, value int64 }

func (p *recentPeak) note(second, value int64) {
	slot := &p[uint64(second)%uint64(len(p))]
	if slot.second != second {
		slot.second, slot.value = second, 0
	}
	slot.value = max(slot.value, value)
}

func (p *recentPeak) highest(second int64) (value int64) {
	for _, slot := range p {
		if second-slot.second < int64(len(p)) {
			value = max(value, slot.value)
		}
	}
	return value
}
