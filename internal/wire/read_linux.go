package wire

import (
	"encoding/binary"
	"syscall"

	"golang.org/x/sys/unix"
)

// socketReader reads one socket. The zero value is ready for use.
type socketReader struct {
	configured, counting bool
	// control takes the one control message that is asked for: the bytes that a read has left in a TCP socket.
	// The end of the stream counts as a byte.
	control [unix.SizeofCmsghdr + 8]byte
}

// read reports emptied only if it knows that it has left nothing in the socket.
func (r *socketReader) read(fd uintptr, room []byte) (bytes int, emptied bool, err error) {
	if !r.configured {
		r.configured = true
		r.counting = unix.SetsockoptInt(int(fd), unix.SOL_TCP, unix.TCP_INQ, 1) == nil
	}
	if !r.counting {
		// Room for control messages would let the peer of a Unix socket open descriptors in this process.
		bytes, err = syscall.Read(int(fd), room)
		return bytes, false, err
	}
	// The Recvmsg of package unix allocates.
	bytes, controlBytes, _, _, err := syscall.Recvmsg(int(fd), room, r.control[:], 0)
	if err != nil || controlBytes == 0 {
		return bytes, false, err
	}
	header, left, _, err := unix.ParseOneSocketControlMessage(r.control[:controlBytes])
	return bytes, err == nil && header.Level == unix.SOL_TCP && header.Type == unix.TCP_CM_INQ && binary.NativeEndian.Uint32(left) == 0, nil
}
