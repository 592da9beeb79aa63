package wire

import (
	"net"
	"sync"
	"sync/atomic"

	"github.com/redoubt-db/redoubt/protocol"
)

// mergeBytes is the size up to which waiting replies share a chunk, and so a system call.
const mergeBytes = 64 << 10

// Ticket orders held replies. Zero is never held.
type Ticket uint64

// Output queues replies for one connection. Only Drain blocks. Whoever calls
// Flush writes what the socket takes at once; a goroutine that lives only as
// long as the peer is slow writes the rest. The owner bounds Queued.
//
// It is safe for concurrent use, and calls nothing while it holds its lock.
type Output struct {
	socket      Socket
	queuedBytes atomic.Int64
	corks       atomic.Int32
	buffers     *Buffers // may be nil
	// expectedBytes is the size of buffer that recent replies have needed from buffers, or 0.
	expectedBytes atomic.Int32

	mu         sync.Mutex // guards the fields below
	changed    sync.Cond  // signalled when writing ends, and on Close
	queue      []chunk    // queue[head:] waits, oldest first
	head       int
	spare      []byte
	sparseUses int // the latest replies in a row that were far below expectedBytes
	released   Ticket
	writing    bool // one goroutine is using the socket
	closed     bool
}

type chunk struct {
	data   []byte
	sent   int
	ticket Ticket
}

// NewOutput returns the output of conn.
func NewOutput(conn net.Conn) *Output {
	out := &Output{}
	out.changed.L = &out.mu
	out.socket.open(conn)
	return out
}

// Share has large buffers go to buffers once they are written. Call it before any other method.
func (o *Output) Share(buffers *Buffers) { o.buffers = buffers }

// Prepare lends an empty w a large buffer, if the latest replies have needed one.
func (o *Output) Prepare(w *protocol.Writer) {
	if expected := int(o.expectedBytes.Load()); w.Len() == 0 && expected > cap(w.Bytes()) {
		o.buffers.give(w.Swap(o.buffers.take(expected)))
	}
}

// Socket returns the connection's Socket, to receive from.
func (o *Output) Socket() *Socket { return &o.socket }

// Queued returns the number of bytes that wait to be written, held ones included.
func (o *Output) Queued() int64 { return o.queuedBytes.Load() }

// Send queues what w holds, empties w, and flushes.
func (o *Output) Send(w *protocol.Writer) {
	o.Enqueue(w, 0)
	o.Flush()
}

// Enqueue queues what w holds and empties w. The bytes, and all queued after
// them, are held until Release reaches ticket.
func (o *Output) Enqueue(w *protocol.Writer, ticket Ticket) {
	if w.Len() == 0 {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.closed {
		w.Swap(nil)
		return
	}
	o.queuedBytes.Add(int64(w.Len()))
	if o.head < len(o.queue) {
		last := &o.queue[len(o.queue)-1]
		sameHold := last.ticket == ticket || max(last.ticket, ticket) <= o.released
		if sameHold && len(last.data)+w.Len() <= mergeBytes {
			last.data = append(last.data, w.Bytes()...)
			w.Truncate(0)
			return
		}
	}
	o.queue = append(o.queue, chunk{data: w.Swap(o.spare), ticket: ticket})
	o.spare = nil
}

// Release lets the bytes held up to ticket leave at the next Flush.
func (o *Output) Release(ticket Ticket) {
	o.mu.Lock()
	o.released = max(o.released, ticket)
	o.mu.Unlock()
}

// Cork holds everything until the matching Uncork.
func (o *Output) Cork() { o.corks.Add(1) }

// Uncork ends a Cork, and flushes.
func (o *Output) Uncork() {
	o.corks.Add(-1)
	o.Flush()
}

// Flush writes what is not held, without waiting for the peer.
func (o *Output) Flush() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.writing {
		return
	}
	o.writing = true
	for o.ready() {
		next := o.pop()
		o.mu.Unlock()
		next.sent = o.socket.tryWrite(next.data)
		o.mu.Lock()
		o.queuedBytes.Add(-int64(next.sent))
		if next.sent < len(next.data) {
			go o.writeSlowly(next)
			return
		}
		o.recycle(next.data)
	}
	o.stopWriting()
}

func (o *Output) writeSlowly(next chunk) {
	for {
		err := o.writeChunk(next)
		if err != nil {
			o.Close()
		}
		o.mu.Lock()
		o.recycle(next.data)
		if !o.ready() {
			o.stopWriting()
			o.mu.Unlock()
			return
		}
		next = o.pop()
		o.mu.Unlock()
	}
}

// writeChunk writes in steps, so that Queued falls while a large reply is read.
func (o *Output) writeChunk(c chunk) error {
	const stepBytes = 1 << 20
	for c.sent < len(c.data) {
		n, err := o.socket.conn.Write(c.data[c.sent:min(c.sent+stepBytes, len(c.data))])
		o.queuedBytes.Add(-int64(n))
		if err != nil {
			return err
		}
		c.sent += n
	}
	return nil
}

func (o *Output) ready() bool {
	return o.head < len(o.queue) && o.queue[o.head].ticket <= o.released && o.corks.Load() == 0
}

func (o *Output) pop() chunk {
	first := o.queue[o.head]
	o.queue[o.head] = chunk{}
	o.head++
	if o.head*2 >= len(o.queue) {
		kept := copy(o.queue, o.queue[o.head:])
		clear(o.queue[kept:])
		o.queue, o.head = o.queue[:kept], 0
	}
	return first
}

func (o *Output) recycle(data []byte) {
	switch {
	case o.buffers.shares(cap(data)):
		expected := int(o.expectedBytes.Load())
		if o.sparseUses++; len(data) > expected/4 {
			expected, o.sparseUses = max(expected, len(data), minSharedBytes), 0
		} else if o.sparseUses >= maxSparseUses {
			expected = 0
		}
		o.expectedBytes.Store(int32(expected))
		o.buffers.give(data)
	case cap(data) <= maxKeptBytes:
		o.spare = data
	}
}

func (o *Output) stopWriting() {
	o.writing = false
	o.changed.Broadcast()
}

// Trim gives back the memory of a connection that has gone idle.
func (o *Output) Trim() {
	o.mu.Lock()
	o.spare = nil
	o.expectedBytes.Store(0)
	o.mu.Unlock()
}

// Drain flushes, and waits until everything queued has been written or the
// connection is closed. It reports which. Bound it with a write deadline or Close.
func (o *Output) Drain() (written bool) {
	o.Flush()
	o.mu.Lock()
	defer o.mu.Unlock()
	for o.writing || o.head < len(o.queue) {
		o.changed.Wait()
	}
	return !o.closed
}

// Close drops what is queued and closes the connection, which ends a blocked
// read too. A Drain after it waits for the slow writer to stop.
func (o *Output) Close() {
	o.mu.Lock()
	o.closed, o.queue, o.head = true, nil, 0
	o.changed.Broadcast()
	o.mu.Unlock()
	o.socket.close()
}
