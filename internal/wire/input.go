// Package wire holds the two buffers of a client connection: input that is
// parsed in batches without copying, and output that never blocks its writer.
// It knows no command.
package wire

import (
	"errors"
	"io"

	"github.com/redoubt-db/redoubt/protocol"
)

const (
	// An idle connection holds minInputBytes. A busy one grows to pipelineBytes
	// unasked, and further only for a single request that needs it.
	minInputBytes = 1 << 10
	pipelineBytes = 64 << 10
	// Larger buffers are dropped as soon as they are empty.
	keptOrder    = 22
	maxKeptBytes = 1 << keptOrder
	maxKeptArgs  = 4 << 10
	// One that grew for a large request is dropped after this many reads in a row that had little use for it.
	maxSparseUses = 16
)

// ErrInputLimit reports more unconsumed input than Input.MaxBytes.
var ErrInputLimit = errors.New("query buffer limit reached")

// Request is one parsed command. Args is empty for a blank line or an empty array.
type Request struct {
	Args [][]byte
	// Raw is the request as it arrived.
	Raw []byte
}

// Input buffers and parses what a peer sends. One goroutine owns it. The zero value is ready for use.
type Input struct {
	// Parser carries the limits of one request.
	Parser protocol.Parser
	// MaxBytes bounds unconsumed input. Zero means no bound.
	MaxBytes int64
	// Buffers, unless nil, takes a large buffer back at each Rest.
	Buffers *Buffers

	buf           []byte
	returnedBytes int  // the size of the buffer that has gone back to Buffers, while buf is nil
	start, end    int  // buf[start:end] is unconsumed
	wasFilled     bool // the last read used all the room, so more is likely waiting
	sparseReads   int  // the latest reads in a row that left most of the buffer unused
	args          [][]byte
	batch         []Request
}

// Buffered returns the number of unconsumed bytes.
func (in *Input) Buffered() int { return in.end - in.start }

// Capacity returns the size of the buffer.
func (in *Input) Capacity() int { return len(in.buf) }

// Unconsumed returns the bytes that have been read and not consumed.
func (in *Input) Unconsumed() []byte { return in.buf[in.start:in.end] }

// Fill reads once from r, and ends the life of earlier Requests.
func (in *Input) Fill(r io.Reader) (n int, err error) {
	n, err = r.Read(in.room())
	// An error that came with data comes again.
	if limitErr := in.filled(n); limitErr != nil || n > 0 {
		return n, limitErr
	}
	return 0, err
}

// room returns where to read to, and ends the life of earlier Requests.
func (in *Input) room() []byte {
	in.makeRoom()
	return in.buf[in.end:]
}

// filled takes the first n bytes of room as input.
func (in *Input) filled(n int) error {
	in.end += n
	in.wasFilled = in.end == len(in.buf)
	if in.sparseReads++; in.end > len(in.buf)/4 {
		in.sparseReads = 0
	}
	if in.MaxBytes > 0 && int64(in.Buffered()) > in.MaxBytes {
		return ErrInputLimit
	}
	return nil
}

// makeRoom at most doubles the buffer, so memory follows bytes received and never a claimed length.
func (in *Input) makeRoom() {
	if in.returnedBytes > 0 {
		in.buf, in.returnedBytes = in.Buffers.take(in.returnedBytes), 0
	}
	held, size := in.Buffered(), len(in.buf)
	switch {
	case size == 0 || held == 0 && (size > maxKeptBytes || size > pipelineBytes && in.sparseReads >= maxSparseUses):
		size = minInputBytes
	case held == size:
		size *= 2
		if wanted := in.Parser.Wanted(); wanted > held+held/4 {
			size = min(size, wanted+minInputBytes)
		}
	case in.wasFilled && size < pipelineBytes:
		size *= 2
	}
	if size != len(in.buf) {
		in.resize(size)
	} else if in.start > 0 {
		in.start, in.end = 0, copy(in.buf, in.Unconsumed())
	}
}

func (in *Input) resize(size int) {
	resized := in.Buffers.take(size)
	in.start, in.end = 0, copy(resized, in.Unconsumed())
	in.Buffers.give(in.buf)
	in.buf, in.returnedBytes, in.wasFilled = resized, 0, false
	in.args, in.batch = nil, nil // They point into the old buffer.
}

// Rest gives up a large buffer that is empty, and ends the life of earlier Requests.
func (in *Input) Rest() {
	switch size := len(in.buf); {
	case in.Buffered() > 0:
	case size > maxKeptBytes:
		in.resize(minInputBytes)
	case in.Buffers.shares(size):
		in.Buffers.give(in.buf)
		in.buf, in.returnedBytes, in.start, in.end = nil, size, 0, 0
	}
}

// Trim gives back the memory of a connection that has gone idle.
func (in *Input) Trim() {
	if size := max(2*in.Buffered(), minInputBytes); size < max(len(in.buf), in.returnedBytes) {
		in.resize(size)
	}
}

// Batch parses up to limit whole requests. A protocol error is returned only
// once the requests before it have been consumed. Call Consume before the next Batch.
func (in *Input) Batch(limit int) ([]Request, error) {
	if cap(in.args) > maxKeptArgs {
		in.args = nil
	}
	in.args, in.batch = in.args[:0], in.batch[:0]
	for at := in.start; at < in.end && len(in.batch) < limit; {
		first := len(in.args)
		args, size, err := in.Parser.Parse(in.args, in.buf[at:in.end])
		if err != nil && len(in.batch) == 0 {
			return nil, err
		}
		if size == 0 {
			break
		}
		in.args = args
		in.batch = append(in.batch, Request{Args: args[first:len(args):len(args)], Raw: in.buf[at : at+size]})
		at += size
	}
	return in.batch, nil
}

// Consume drops the first n requests of the last batch. The others are parsed again.
func (in *Input) Consume(n int) {
	for i := range n {
		in.start += len(in.batch[i].Raw)
	}
	if n < len(in.batch) {
		in.Parser.Reset()
	}
	in.batch = in.batch[:0]
}
