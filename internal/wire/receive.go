package wire

import (
	"io"
	"net"
	"syscall"
)

// Next is what Receive does after some input has been used.
type Next uint8

const (
	// Stop ends Receive.
	Stop Next = iota
	// ReadOn reads until the socket is found empty.
	ReadOn
	// Answered is ReadOn when a reply is on its way. That write will find a connection that was reset,
	// so Receive may take the system's word that the socket is empty, and spare a read.
	Answered
)

// Receive reads into input, and calls use with the size of each read, until that says Stop or a read fails.
// A read deadline interrupts it. use may close the Output, and may wait for a goroutine that does.
func (s *Socket) Receive(input *Input, use func(bytes int) Next) error {
	if s.raw == nil {
		for {
			if bytes, err := input.Fill(s.conn); err != nil || use(bytes) == Stop {
				return err
			}
		}
	}
	r := &reception{socket: s, input: input, use: use, next: ReadOn}
	// Go forgets that a socket has become readable when a Read begins, so waiting without reading first is safe only inside one.
	for step := r.step; r.next != Stop && r.err == nil; {
		if err := s.raw.Read(step); err != nil {
			return err
		}
	}
	if r.err == net.ErrClosed {
		_ = s.conn.Close() // close has left this to the reader.
	}
	return r.err
}

// reception is the state of one Receive.
type reception struct {
	socket *Socket
	input  *Input
	use    func(bytes int) Next
	reader socketReader
	next   Next
	err    error
}

// step reads once, and reports false to wait for more.
func (r *reception) step(fd uintptr) bool {
	bytes, emptied, err := r.reader.read(fd, r.input.room())
	switch {
	case err == syscall.EAGAIN:
		r.input.Rest()
		return false
	case err == syscall.EINTR:
		return true
	case err != nil:
		r.err = err
	case bytes == 0:
		r.err = io.EOF
	default:
		r.err = r.input.filled(bytes)
	}
	if r.err != nil {
		return true
	}
	state := &r.socket.state
	if state.Or(socketInUse)&socketClosed == 0 {
		r.next = r.use(bytes)
	}
	if state.And(^uint32(socketInUse))&socketClosed != 0 {
		r.err = net.ErrClosed
	}
	if r.err != nil || r.next != Answered || !emptied {
		return true
	}
	r.input.Rest()
	return false
}
