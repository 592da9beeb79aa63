package wire

import (
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/redoubt-db/redoubt/protocol"
)

// patience ends a test whose Receive would otherwise wait for ever.
const patience = time.Minute

// echo answers each request with its first argument, as a server would.
func echo(output *Output, input *Input) error {
	var reply protocol.Writer
	return output.Socket().Receive(input, func(int) Next {
		batch, err := input.Batch(1 << 20)
		if err != nil {
			return Stop
		}
		output.Prepare(&reply)
		for _, request := range batch {
			reply.Raw(request.Args[0])
		}
		input.Consume(len(batch))
		if reply.Len() == 0 {
			return ReadOn
		}
		output.Send(&reply)
		return Answered
	})
}

func patientPair(t *testing.T, network string) (near, far net.Conn) {
	if network == "tcp" {
		near, far = socketPair(t)
	} else {
		near, far = socketPairAt(t, network, filepath.Join(t.TempDir(), "s"))
	}
	_ = near.SetDeadline(time.Now().Add(patience))
	_ = far.SetDeadline(time.Now().Add(patience))
	return near, far
}

func TestReceiveMissesNoRequestOfAnySize(t *testing.T) {
	for _, network := range []string{"tcp", "unix"} {
		near, far := patientPair(t, network)
		output, buffers, ended := NewOutput(near), new(Buffers), make(chan error, 1)
		output.Share(buffers)
		go func() { ended <- echo(output, &Input{Buffers: buffers}) }()
		for round := range 3000 {
			size := 1 + round%1100
			if round%100 == 0 {
				size = round * 301
			}
			text := strings.Repeat(string(rune('a'+round%26)), size+1)
			if _, err := far.Write(protocol.AppendCommand(nil, text)); err != nil {
				t.Fatal(err)
			}
			got := make([]byte, len(text))
			if _, err := io.ReadFull(far, got); err != nil || string(got) != text {
				t.Fatalf("%s, round %d: %v, %.20q", network, round, err, got)
			}
		}
		far.Close()
		if err := <-ended; err != io.EOF {
			t.Errorf("%s: Receive ended with %v", network, err)
		}
	}
}

func TestReceiveSeesAnEndThatCameWithTheLastRequest(t *testing.T) {
	for name, end := range map[string]func(*net.TCPConn){
		"half closed": func(far *net.TCPConn) { _ = far.CloseWrite() },
		"reset":       func(far *net.TCPConn) { _ = far.SetLinger(0); far.Close() },
	} {
		near, far := patientPair(t, "tcp")
		_, _ = io.WriteString(far, "hello\r\n")
		// This uses up the poller's news of the socket, as a Read that begins late does.
		AwaitInput(near)
		end(far.(*net.TCPConn))
		letPollerRun(t)
		if err := echo(NewOutput(near), new(Input)); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("%s: Receive ended with %v", name, err)
		}
	}
}

// letPollerRun returns after Go has collected the events that the system holds now.
func letPollerRun(t *testing.T) {
	near, far := socketPair(t)
	sent := false
	if err := rawSocket(near).Read(func(uintptr) bool {
		if sent = !sent; sent {
			_, _ = io.WriteString(far, "x")
		}
		return !sent
	}); err != nil {
		t.Fatal(err)
	}
}

func TestOutputCanBeClosedWhileItsInputIsInUse(t *testing.T) {
	near, far := patientPair(t, "tcp")
	output := NewOutput(near)
	_, _ = io.WriteString(far, "hello\r\n")
	err := output.Socket().Receive(new(Input), func(int) Next {
		closed := make(chan struct{})
		go func() {
			output.Close()
			close(closed)
		}()
		<-closed
		output.Close()
		if _, err := far.Read(make([]byte, 1)); err != io.EOF {
			t.Errorf("the peer read %v", err)
		}
		return Answered
	})
	if !errors.Is(err, net.ErrClosed) {
		t.Errorf("Receive ended with %v", err)
	}
	if err := near.Close(); !errors.Is(err, net.ErrClosed) {
		t.Errorf("the descriptor was left open: closing it gave %v", err)
	}
}

func TestDeadlineSetDuringUseInterruptsReceive(t *testing.T) {
	near, far := patientPair(t, "tcp")
	_, _ = io.WriteString(far, "hello\r\n")
	uses := 0
	err := NewOutput(near).Socket().Receive(new(Input), func(int) Next {
		uses++
		_ = near.SetReadDeadline(time.Unix(0, 1))
		return Answered
	})
	if uses != 1 || !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("Receive ended after %d uses with %v", uses, err)
	}
}

func TestRoundTripAllocatesNothing(t *testing.T) {
	for _, size := range []int{10, 20_000} {
		near, far := patientPair(t, "tcp")
		output, buffers, ended := NewOutput(near), new(Buffers), make(chan error, 1)
		output.Share(buffers)
		go func() { ended <- echo(output, &Input{Buffers: buffers}) }()
		request, reply := protocol.AppendCommand(nil, strings.Repeat("x", size)), make([]byte, size)
		if allocations := testing.AllocsPerRun(1000, func() {
			_, _ = far.Write(request)
			if _, err := io.ReadFull(far, reply); err != nil {
				t.Fatal(err)
			}
		}); allocations != 0 {
			t.Errorf("%d bytes there and back allocate %v times", size, allocations)
		}
		far.Close()
		<-ended
	}
}

func TestReceiveTakesNoDescriptorThatAPeerSends(t *testing.T) {
	near, far := patientPair(t, "unix")
	readEnd, writeEnd, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer readEnd.Close()
	if _, _, err := far.(*net.UnixConn).WriteMsgUnix([]byte("x"), syscall.UnixRights(int(writeEnd.Fd())), nil); err != nil {
		t.Fatal(err)
	}
	writeEnd.Close()
	if err := NewOutput(near).Socket().Receive(new(Input), func(int) Next { return Stop }); err != nil {
		t.Fatal(err)
	}
	_ = readEnd.SetReadDeadline(time.Now().Add(patience))
	if _, err := readEnd.Read(make([]byte, 1)); err != io.EOF {
		t.Errorf("the pipe is still open: %v", err)
	}
}
