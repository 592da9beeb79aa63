package server

import (
	"bytes"
	"time"

	"github.com/redoubt-db/redoubt/internal/wire"
	"github.com/redoubt-db/redoubt/protocol"
	"github.com/redoubt-db/redoubt/server/internal/command"
)

// willSend has the next unlock send the client's replies.
func (s *Server) willSend(c *client) {
	if !c.outgoing {
		c.outgoing = true
		s.outgoing = append(s.outgoing, c)
	}
}

// settleReply ends the reply to one request, which starts at start.
func (s *Server) settleReply(c *client, start int) {
	if c.isLink() || c.replies != repliesOn {
		c.reply.Truncate(start)
	}
	switch c.replies {
	case repliesSkipNext:
		c.replies = repliesSkipThis
	case repliesSkipThis:
		c.replies = repliesOn
	}
	if c.pushes.Len() > 0 {
		c.reply.Raw(c.pushes.Swap(nil))
	}
	if c.reply.Len() > 0 {
		s.willSend(c)
		s.enforceOutputLimit(c)
	}
}

// push returns where to write a message that the client did not ask for just now.
// A message never lands in the middle of a reply.
func (s *Server) push(c *client) *protocol.Writer {
	s.willSend(c)
	c.unconfirmed = true
	if c == s.current {
		c.pushes.RESP3 = s.speaksRESP3(c)
		return &c.pushes
	}
	c.output.Prepare(&c.reply)
	return &c.reply
}

// speaksRESP3 is the client's own protocol, which its Writer lacks while its script runs.
func (s *Server) speaksRESP3(c *client) bool {
	if run := &s.scripts.run; run.caller == c {
		return run.callerRESP3
	}
	return c.reply.RESP3
}

// replyError answers outside a handler, where nothing else would count the error.
func (s *Server) replyError(c *client, text string) {
	c.reply.Error(text)
	s.stats.noteError([]byte(text))
	s.willSend(c)
}

// noteError counts an error reply, given from its code on. A link is sent no reply, so there it is logged.
func (s *Server) noteError(c *client, spec *command.Spec, reply []byte) {
	if !s.scripts.errorCounted {
		s.stats.noteError(reply)
	}
	s.scripts.errorCounted = false
	if !c.fromMaster {
		return
	}
	s.stats.unexpectedErrors++
	s.leaveHistory("a command from the master failed here")
	if spec == nil {
		// The error repeats the arguments, which are users' data.
		reply, _, _ = bytes.Cut(reply, []byte(", with args"))
	}
	text, _, _ := bytes.Cut(reply, []byte("\r"))
	s.log.Warningf("A command from the master failed here, so this replica may now differ from it: %s: %.200s", commandName(spec), text)
	s.obeyPropagationErrorBehavior()
}

func commandName(spec *command.Spec) string {
	if spec == nil {
		return "NULL"
	}
	return spec.FullName
}

// queueReplies moves this hold's replies to the connections, through the gate, and appends each client to one
// of the lists. With cork, those that have written are corked, so that no other goroutine's flush sends their replies.
func (s *Server) queueReplies(cork bool, sending, corked []*client) (_, _ []*client) {
	// The list grows if a disconnection is news to other clients.
	for i := 0; i < len(s.outgoing); i++ {
		c := s.outgoing[i]
		s.enforceOutputLimit(c)
		if s.memory.clientLimit > 0 {
			s.enforceClientMemory(c)
		}
		var ticket wire.Ticket
		if c.unconfirmed && c.reply.Len() > 0 {
			if len(s.gate.held) < maxHeldBatches {
				ticket = s.gate.hold(c, s.requiredMark())
			} else {
				s.disconnect(c, "too many replies wait for a commit")
			}
		}
		if cork && c.wrote {
			c.output.Cork()
			corked = append(corked, c)
		} else {
			sending = append(sending, c)
		}
		s.stats.noteWrite(c.reply.Len())
		c.output.Enqueue(&c.reply, ticket)
		c.outgoing, c.unconfirmed, c.wrote = false, false, false
	}
	clear(s.outgoing)
	s.outgoing = s.outgoing[:0]
	return sending, corked
}

// enforceOutputLimit disconnects a client that does not read its replies.
func (s *Server) enforceOutputLimit(c *client) {
	limit := *c.outputLimit(&s.settings.ClientOutputBufferLimit)
	if !c.everAuthenticated && s.needsAuth(c) {
		limit.Hard = unauthenticatedBytes
	}
	if limit.Hard == 0 && limit.Soft == 0 || c.gone {
		return
	}
	queued := c.output.Queued() + int64(c.reply.Len())
	now := s.clock.now()
	switch {
	case limit.Soft == 0 || queued < limit.Soft:
		c.overSoftLimitSince = time.Time{}
	case c.overSoftLimitSince.IsZero():
		c.overSoftLimitSince = now
	}
	overSoft := !c.overSoftLimitSince.IsZero() && now.Sub(c.overSoftLimitSince) > limit.SoftDuration
	if overSoft || limit.Hard > 0 && queued >= limit.Hard {
		s.log.Warningf("Client %s closed for overcoming of output buffer limits.", s.describe(c))
		s.disconnect(c, "it is past client-output-buffer-limit")
	}
}
