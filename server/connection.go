package server

import (
	"cmp"
	"context"
	"errors"
	"net"
	"os"
	"time"

	"github.com/redoubt-db/redoubt/internal/network"
	"github.com/redoubt-db/redoubt/internal/wire"
	"github.com/redoubt-db/redoubt/protocol"
)

const (
	// maxBatch bounds the commands that run under one hold of the lock.
	maxBatch = 128
	// unauthenticatedBytes bounds input and unread replies. It is far above what the handshake of any client needs.
	unauthenticatedBytes = 1 << 20
	// lingerTime is how long a connection that is ending may take to read its last replies.
	lingerTime = time.Minute
)

func (s *Server) accept(conn net.Conn) {
	s.goroutines.Go(func() {
		if conn = s.tls.Admit(s.ctx, conn); conn == nil {
			return
		}
		if c := s.admitConnection(conn); c != nil {
			s.attend(c)
		}
	})
}

// errIdle ends converse for a connection that has nothing buffered, and has been silent for a while.
var errIdle = errors.New("the connection is idle")

// attend runs a connection to its end. An idle one moves to a new goroutine, which has the smallest stack and no buffer.
func (s *Server) attend(c *client) {
	if err := s.converse(c); err != errIdle {
		s.finish(c, err)
		return
	}
	c.inputRoom.Store(0)
	s.goroutines.Go(func() {
		wire.AwaitInput(c.conn)
		s.attend(c)
	})
}

func (s *Server) admitConnection(conn net.Conn) *client {
	// A failure means that the peer has left, which the first read reports.
	_ = network.SetKeepAlive(conn, s.published.Load().TCPKeepAlive)
	s.lockEvenIfBusy()
	defer s.unlock()
	switch {
	case s.ctx.Err() != nil:
		conn.Close()
	case len(s.clients.byID)+s.clients.lingering >= s.settings.MaxClients:
		s.stats.rejectedConnections++
		s.goroutines.Go(func() { refuseConnection(conn, "-ERR max number of clients reached\r\n") })
	case network.Denied(s.settings.ProtectedMode, s.access.users.HasPassword(), conn.RemoteAddr()):
		s.stats.rejectedConnections++
		s.goroutines.Go(func() { network.Deny(conn) })
	default:
		s.stats.connections++
		return s.addClient(conn)
	}
	return nil
}

func refuseConnection(conn net.Conn, reply string) {
	defer conn.Close()
	if conn.SetDeadline(time.Now().Add(time.Second)) == nil {
		_, _ = conn.Write([]byte(reply)) // The peer is being turned away in any case.
	}
}

// converse reads and runs a client's requests, and returns the error that ended that, if any.
//
// It keeps reading while the client is parked, which is how a closed connection
// is noticed. The executor interrupts that read with wake.
func (s *Server) converse(c *client) error {
	var input wire.Input
	if c.output.Socket().Bare() {
		input.Buffers = &s.buffers
	}
	var malformed error
	use := func(bytes int) (next wire.Next) {
		s.stats.noteRead(bytes)
		next, malformed = s.runInput(c, &input, false)
		return next
	}
	s.limitInput(c, &input)
	for {
		err := c.output.Socket().Receive(&input, use)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return cmp.Or(malformed, err)
		}
		if err := c.conn.SetReadDeadline(time.Time{}); err != nil {
			return err
		}
		idle := c.trimWanted.Swap(false)
		if idle {
			input.Trim()
		}
		if next, err := s.runInput(c, &input, true); next == wire.Stop {
			return err
		}
		if idle && input.Buffered() == 0 {
			return errIdle
		}
	}
}

// runInput runs the whole requests that input holds, unless the client is parked. One that was woken visits
// the executor even without a request.
func (s *Server) runInput(c *client, input *wire.Input, woken bool) (wire.Next, error) {
	next := wire.ReadOn
	for {
		limit := s.limitInput(c, input)
		// resume stores parked and then loads hasBacklog, so one side always sees the other.
		if backlog := input.Buffered() > 0; backlog != c.hasBacklog.Load() {
			c.hasBacklog.Store(backlog)
		}
		if c.parked.Load() {
			next = wire.ReadOn
			break
		}
		batch, err := input.Batch(limit)
		if err != nil {
			return wire.Stop, err
		}
		if len(batch) == 0 && !woken {
			break
		}
		c.noteInput(input)
		var done int
		if done, next = s.execute(c, batch); next == wire.Stop {
			return next, nil
		}
		input.Consume(done)
		woken = false
	}
	input.Rest()
	c.noteInput(input)
	return next, nil
}

// noteInput shows the executor how much input the client holds.
func (c *client) noteInput(input *wire.Input) {
	if held := int64(input.Buffered()); held != c.inputBytes.Load() {
		c.inputBytes.Store(held)
	}
	if room := int64(input.Capacity()); room != c.inputRoom.Load() {
		c.inputRoom.Store(room)
	}
}

// wake interrupts the connection's read, so that its goroutine looks at the client's state again.
func (c *client) wake() {
	_ = c.conn.SetReadDeadline(time.Unix(0, 1)) // It fails only once the connection is closed.
}

// limitInput applies the current limits, and returns how many requests the next batch may hold.
func (s *Server) limitInput(c *client, input *wire.Input) int {
	current := s.published.Load()
	input.Parser.MaxBulkBytes = current.ProtoMaxBulkLen
	input.Parser.Unauthenticated = s.needsAuth(c)
	if input.Parser.Unauthenticated {
		// One at a time, since an AUTH lifts the limits for the requests behind it.
		input.MaxBytes = unauthenticatedBytes
		return 1
	}
	input.MaxBytes = current.ClientQueryBufferLimit
	return maxBatch
}

// finish ends a connection whose requests have ended, after sending the replies that it is owed.
func (s *Server) finish(c *client, cause error) {
	s.lockEvenIfBusy()
	s.reportEnd(c, cause)
	s.forget(c)
	owed := c.reply.Len() > 0 || c.output.Queued() > 0
	if owed {
		s.clients.lingering++
	}
	s.unlock()

	if owed {
		lingering, cancel := context.WithTimeout(s.ctx, lingerTime)
		context.AfterFunc(lingering, c.output.Close)
		c.output.Drain()
		cancel()
		s.lock()
		s.clients.lingering--
		s.unlock()
	}
	c.output.Close()
	c.output.Drain()
}

func (s *Server) reportEnd(c *client, cause error) {
	var malformed protocol.Error
	switch {
	case c.gone:
	case errors.As(cause, &malformed):
		s.log.Verbosef("%v, from client %d (%s)", malformed, c.id, c.conn.RemoteAddr())
		if !c.isLink() {
			s.replyError(c, "ERR "+malformed.Error())
		}
	case errors.Is(cause, wire.ErrInputLimit):
		s.log.Warningf("Closing client that reached max query buffer length: %s", s.describe(c))
		s.disconnect(c, cause.Error())
	}
}
