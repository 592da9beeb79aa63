package wire

import (
	"net"
	"sync/atomic"
	"syscall"
)

// rawSocket returns nil for a connection that is not a bare socket, such as one under TLS.
func rawSocket(conn net.Conn) syscall.RawConn {
	if socket, ok := conn.(syscall.Conn); ok {
		if raw, err := socket.SyscallConn(); err == nil {
			return raw
		}
	}
	return nil
}

// AwaitInput returns when a read of conn would not block, and under TLS at once. It needs no buffer, and little stack.
func AwaitInput(conn net.Conn) {
	if raw := rawSocket(conn); raw != nil {
		// The read that follows meets any error again.
		_ = raw.Read(func(fd uintptr) bool {
			var first [1]byte
			_, _, err := syscall.Recvfrom(int(fd), first[:], syscall.MSG_PEEK)
			return err != syscall.EAGAIN
		})
	}
}

// Socket reads and writes a connection with as few system calls as it can. Once Receive is used,
// only the Socket's Output may close the connection.
type Socket struct {
	conn  net.Conn
	raw   syscall.RawConn // nil under TLS
	state atomic.Uint32

	// These belong to the one writer. The callback is built once, so a write allocates nothing.
	callback func(fd uintptr) bool
	data     []byte
	written  int
	layered  tryWriter // set under TLS
}

// The bits of Socket.state.
const (
	socketClosed = 1 << iota
	// socketInUse says that Receive's use is running, inside a read that closing the connection would wait for.
	socketInUse
)

// tryWriter is a connection that has its own way to write without waiting.
type tryWriter interface {
	TryWrite(data []byte) int
}

func (s *Socket) open(conn net.Conn) {
	s.conn, s.raw = conn, rawSocket(conn)
	s.layered, _ = conn.(tryWriter)
	s.callback = func(fd uintptr) bool {
		s.written, _ = syscall.Write(int(fd), s.data)
		return true
	}
}

// Bare reports whether Receive can wait without a buffer, which it cannot under TLS.
func (s *Socket) Bare() bool { return s.raw != nil }

// tryWrite returns how much the socket took. An error counts as nothing taken: the slow writer meets it again.
func (s *Socket) tryWrite(data []byte) int {
	if s.raw == nil {
		if s.layered != nil {
			return s.layered.TryWrite(data)
		}
		return 0
	}
	s.data, s.written = data, 0
	_ = s.raw.Write(s.callback)
	s.data = nil
	return max(s.written, 0)
}

// close ends the connection at once, for its peer and for any read or write.
func (s *Socket) close() {
	if s.state.Or(socketClosed)&socketInUse == 0 {
		_ = s.conn.Close() // Closing twice is harmless.
		return
	}
	// These fail only if the connection has ended.
	_ = s.raw.Control(func(fd uintptr) { _ = syscall.Shutdown(int(fd), syscall.SHUT_RDWR) })
}
