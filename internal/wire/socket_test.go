package wire

import (
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"
)

func socketPair(t *testing.T) (near, far net.Conn) { return socketPairAt(t, "tcp", "127.0.0.1:0") }

func socketPairAt(t *testing.T, network, address string) (near, far net.Conn) {
	listener, err := net.Listen(network, address)
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	if far, err = net.Dial(network, listener.Addr().String()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { far.Close() })
	if near, err = listener.Accept(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { near.Close() })
	return near, far
}

func TestAwaitInputEndsOnADeadlineOrOnDataAndTakesNone(t *testing.T) {
	near, far := socketPair(t)
	_ = near.SetReadDeadline(time.Unix(0, 1))
	AwaitInput(near)
	if _, err := near.Read(make([]byte, 4)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("past the deadline: %v", err)
	}
	_ = near.SetReadDeadline(time.Time{})
	const text = "more than one buffer"
	go func() {
		_, _ = io.WriteString(far, text)
		far.Close()
	}()
	AwaitInput(near)
	var got []byte
	for buf := make([]byte, 8); ; {
		n, err := near.Read(buf)
		if got = append(got, buf[:n]...); err == io.EOF {
			break
		} else if err != nil {
			t.Fatal(err)
		}
	}
	if string(got) != text {
		t.Errorf("read %q", got)
	}
}
