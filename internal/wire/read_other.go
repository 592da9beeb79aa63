//go:build !linux

package wire

import "syscall"

// socketReader reads one socket.
type socketReader struct{}

// read never reports emptied: only Linux says what a read has left.
func (socketReader) read(fd uintptr, room []byte) (bytes int, emptied bool, err error) {
	bytes, err = syscall.Read(int(fd), room)
	return bytes, false, err
}
