package wire

import (
	"bytes"
	"io"
	"net"
	"strings"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"

	"github.com/redoubt-db/redoubt/protocol"
)

func TestInputYieldsEveryRequestOnceWhateverIsConsumed(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sizes := rapid.SliceOf(rapid.SampledFrom([]int{0, 5, 900, 5000, 200000})).Draw(t, "sizes")
		var stream []byte
		for i, size := range sizes {
			stream = protocol.AppendCommand(stream, []byte{byte(i)}, bytes.Repeat([]byte{byte(i)}, size))
		}
		source := iotest.HalfReader(bytes.NewReader(stream))
		var in Input
		for next := 0; next < len(sizes); {
			batch, err := in.Batch(4)
			if err != nil {
				t.Fatal(err)
			}
			used := rapid.IntRange(min(1, len(batch)), len(batch)).Draw(t, "used")
			for _, request := range batch[:used] {
				if !bytes.Equal(request.Args[1], bytes.Repeat([]byte{byte(next)}, sizes[next])) || request.Args[0][0] != byte(next) {
					t.Fatalf("request %d is wrong", next)
				}
				next++
			}
			in.Consume(used)
			if rapid.IntRange(0, 9).Draw(t, "trim") == 0 {
				in.Trim()
			}
			if _, err := in.Fill(source); err != nil && err != io.EOF {
				t.Fatal(err)
			}
		}
	})
}

func TestABusyConnectionGivesBackTheRoomOfOneLargeRequest(t *testing.T) {
	var in Input
	receive := func(size int) {
		for source := bytes.NewReader(protocol.AppendCommand(nil, make([]byte, size))); source.Len() > 0; {
			if _, err := in.Fill(source); err != nil {
				t.Fatal(err)
			}
		}
		if batch, err := in.Batch(1); len(batch) != 1 {
			t.Fatalf("no request: %v", err)
		}
		in.Consume(1)
	}
	receive(1 << 20)
	for range maxSparseUses {
		if receive(10); in.Capacity() < 1<<20 {
			t.Fatal("the room went before another large request could use it")
		}
	}
	if receive(10); in.Capacity() > pipelineBytes {
		t.Errorf("%d bytes are kept", in.Capacity())
	}
}

func TestInputGrowsWithBytesReceivedNotBytesClaimed(t *testing.T) {
	in := Input{MaxBytes: 1 << 20}
	source := strings.NewReader("*1\r\n$500000000\r\n" + strings.Repeat("x", 2<<20))
	for {
		_, err := in.Fill(source)
		if in.Capacity() > 2*in.Buffered()+minInputBytes {
			t.Fatalf("%d bytes of room for %d received", in.Capacity(), in.Buffered())
		}
		if err == ErrInputLimit {
			return
		}
		if _, parseErr := in.Batch(1); err != nil || parseErr != nil {
			t.Fatal(err, parseErr)
		}
	}
}

func connectedOutput(t *testing.T) (*Output, net.Conn) {
	conn, peer := socketPair(t)
	out := NewOutput(conn)
	t.Cleanup(out.Close)
	return out, peer
}

func TestOutputKeepsOrderForAPeerThatReadsLate(t *testing.T) {
	out, peer := connectedOutput(t)
	var w protocol.Writer
	var want []byte
	for i := range 3000 {
		w.Bulk(bytes.Repeat([]byte{byte(i)}, 10000))
		want = append(want, w.Bytes()...)
		out.Send(&w)
	}
	if out.Queued() == 0 {
		t.Fatal("the socket took everything, so the slow path went untested")
	}
	got := make([]byte, len(want))
	if _, err := io.ReadFull(peer, got); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("the bytes differ; error %v", err)
	}
	if !out.Drain() || out.Queued() != 0 {
		t.Fatalf("%d bytes are still counted", out.Queued())
	}
}

func TestHeldRepliesHoldLaterOnesAndDieWithTheConnection(t *testing.T) {
	out, peer := connectedOutput(t)
	var w protocol.Writer
	for i, ticket := range []Ticket{0, 1, 0, 2, 0} {
		w.Int(int64(i))
		out.Enqueue(&w, ticket)
	}
	out.Flush()
	if out.Queued() != 16 {
		t.Fatalf("%d bytes wait, want all but the first reply", out.Queued())
	}
	out.Release(1)
	out.Flush()
	out.Close()
	if got, _ := io.ReadAll(peer); string(got) != ":0\r\n:1\r\n:2\r\n" {
		t.Fatalf("the peer got %q", got)
	}
	if out.Drain() {
		t.Fatal("Drain claims that dropped replies were written")
	}
}
