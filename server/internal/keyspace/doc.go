// Package keyspace holds the server's keys and values outside the Go heap.
//
// It knows no Redis semantics, no time of day and no file format: a key past its
// expiry time is found like any other. Nothing here is safe for concurrent use;
// one lock must guard a Store and all that it hands out. Separate Stores share
// nothing. This is the only use of unsafe.
//
// # Tables
//
// A database owns a table, which is an extendible hash over segments of 1,024
// slots. The top bits of a key's hash pick the segment, and the next 17 are its
// tag. A slot is 8 bytes:
//
//	tag (17) | saved (1) | volatile (1) | address of the block / 8 (45)
//
// A segment keeps its slots sorted by tag, each at or just after the position
// that its tag maps to. The whole table is thus in hash order whatever its
// shape, and a cursor is a position in that order. A full segment splits and two
// sparse ones merge, so no change rehashes more than one segment's worth of keys.
//
// # Entries
//
// An entry is one block, and only its slot points to it:
//
//	header (8) | expiry time (8, if any) | key | value
//
// Blocks come from 256 KiB pages of one size class each. A key or value above
// 32 KiB lives in an extent, a power-of-two run of address space of which only
// the used part is resident, and the block refers to it. An Object stays on the
// Go heap, and the block holds its handle. On Linux, a large store asks for
// transparent huge pages for its segments, and for the pages of a bulk load.
//
// # Snapshots
//
// BeginSnapshot raises each table's version, which voids every saved mark: a
// segment with an older version clears its marks when next touched. The reader
// walks the tables, and takes and marks each unmarked entry. A writer that
// reaches an unmarked entry first queues a copy of that one block and marks the
// slot. New entries are born marked. Extents are shared, not copied, and the
// largest are copied piecemeal (see transfer).
//
// # Upkeep
//
// The owner calls Store.Reclaim regularly, and may call Store.Defragment and
// DB.Sweep. Each does a bounded amount of work.
package keyspace
