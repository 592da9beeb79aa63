package server

import (
	"github.com/redoubt-db/redoubt/internal/wire"
	"github.com/redoubt-db/redoubt/server/internal/command"
	"github.com/redoubt-db/redoubt/server/internal/database"
)

func (s *Server) lock() {
	s.mu.Lock()
	for s.scripts.busy.lent {
		s.scripts.busy.ended.Wait()
	}
	s.clock.reset()
}

// unlock releases the executor, and then sends what was replied under it.
func (s *Server) unlock() {
	if len(s.trackers.due) > 0 && !s.scripts.busy.lent {
		s.sendBroadcasts()
	}
	var logging logWork
	if s.aof.log != nil {
		logging = s.handOverToLog()
	}
	var sendingRoom, corkedRoom [4]*client
	sending, corked := s.queueReplies(logging.write, sendingRoom[:0], corkedRoom[:0])
	if len(sending) > courierFanOut {
		sending = s.handToCourier(sending)
	}
	s.node.Flush()
	s.mu.Unlock()
	if logging.log != nil {
		logging.do()
	}
	for _, c := range corked {
		c.output.Uncork()
	}
	for _, c := range sending {
		c.output.Flush()
	}
}

// execute runs a batch until the client parks or leaves, and returns how many requests it used.
func (s *Server) execute(c *client, batch []wire.Request) (done int, next wire.Next) {
	s.lockEvenIfBusy()
	defer s.unlock()
	if len(batch) > 0 {
		c.activeAt, c.trimmed = s.clock.now(), false
		c.output.Prepare(&c.reply)
	}
	var window [prefetchWindow][][]byte
	var specs resolvedWindow
	for ; done < len(batch) && !c.leaving && c.parking == nil; done++ {
		if done%prefetchWindow == 0 {
			count := min(prefetchWindow, len(batch)-done)
			for i := range count {
				window[i] = batch[done+i].Args
			}
			s.resolve(c, window[:count], &specs)
		}
		if !s.process(c, specs[done%prefetchWindow], batch[done].Args) {
			break
		}
	}
	switch {
	case c.leaving:
		return done, wire.Stop
	case c.reply.Len() > 0:
		return done, wire.Answered
	}
	return done, wire.ReadOn
}

// process takes one request from admission to its effects. spec is nil if the table refuses it.
// It reports false if the request is postponed, and must be offered again.
func (s *Server) process(c *client, spec *command.Spec, args [][]byte) bool {
	if len(args) == 0 {
		if c.replica != nil {
			c.replica.KeepAlive(s.clock.now())
		}
		return true
	}
	if s.scripts.busy.lent {
		s.processWhileBusy(c, spec, args)
		return true
	}
	if spec != nil && spec.Flags.Has(command.NoMandatoryKeys) {
		spec = s.withDeclaredFlags(spec, args)
	}
	if s.eviction.limited {
		s.makeRoom(s.eviction.budget)
	}
	var refusal string
	if spec == nil {
		spec, refusal = s.tableFor(c, args).Resolve(args)
	} else if refusal = s.admit(c, spec, args); refusal == "" && s.postpone(c, spec) {
		return false
	}
	c.lastCommand = spec
	start := s.beginUnit(c)
	switch {
	case refusal != "":
		s.reject(c, spec, args, refusal)
	case c.transaction != nil && queuesInTransaction(spec):
		s.enqueue(c, spec, args)
	default:
		c.call.CanBlock = !c.isLink()
		if wait := s.run(c, spec, args); wait != nil {
			s.waitForKeys(c, spec, wait)
		}
	}
	s.endUnit(c, start)
	s.serveReadyKeys()
	return true
}

// beginUnit starts what is atomic to other clients, to replicas and to expiry:
// a command, or an EXEC. It returns where the unit's reply starts.
func (s *Server) beginUnit(c *client) (start int) {
	s.current = c
	c.call.Now = s.clock.unixMilli()
	return c.reply.Len()
}

// run runs one admitted command inside a unit, and counts it.
func (s *Server) run(c *client, spec *command.Spec, args [][]byte) *command.Wait {
	s.stats.commands[spec.Index].calls++
	if s.access.originalNames != nil {
		restoreName(spec, args)
	}
	var wait *command.Wait
	if len(s.traces.monitors) > 0 {
		wait = s.invokeMonitored(c, spec, args)
	} else {
		wait = s.invoke(c, spec, args)
	}
	s.stats.commandsProcessed++
	return wait
}

// invoke is run for a command that may have been counted before: one that was blocked.
func (s *Server) invoke(c *client, spec *command.Spec, args [][]byte) *command.Wait {
	s.prepareData(c)
	start, began := c.reply.Len(), s.clock.elapsed
	wait := c.call.Run(spec, args)
	c.call.Args = nil // They would keep a large read buffer alive.
	s.clock.lap()

	counts := &s.stats.commands[spec.Index]
	counts.time += s.clock.elapsed - began
	if s.settings.LatencyTracking {
		counts.latency.Record(s.clock.elapsed - began)
	}
	if took := s.clock.elapsed - began; took >= s.traces.slowFrom {
		s.noteSlowCommand(c, spec, args, took, wait != nil)
	}
	if c.tracking != nil {
		s.trackRead(c, spec, args)
	}
	if written := c.reply.Bytes(); len(written) > start && written[start] == '-' {
		counts.failed++
		s.noteError(c, spec, written[start+1:])
	}
	c.unconfirmed = c.unconfirmed || spec.Flags.Has(command.Write|command.ReadOnly|command.MayReplicate)
	return wait
}

// prepareData tells the data on whose behalf it is about to be used: a client's, or with nil the server's own.
func (s *Server) prepareData(c *client) {
	data := s.data
	data.Effects.SetEnabled(s.node.Recording() || s.aof.log != nil)
	data.NoTouch = c != nil && c.noTouch
	switch {
	case c != nil && c.fromMaster:
		data.Mode = database.Applying
	case s.pause.active() || s.standing.fence != 0:
		data.Mode = database.Paused
	case s.node.IsMaster():
		data.Mode = database.Master
	case s.settings.ReplicaReadOnly:
		data.Mode = database.Replica
	default:
		data.Mode = database.WritableReplica
	}
	if c == nil {
		data.Now = s.clock.unixMilli()
	}
}

func (s *Server) endUnit(c *client, start int) {
	if s.scripts.partial.parts != nil {
		s.propagateParts(c)
	}
	if s.data.Effects.Recorded() {
		c.unconfirmed, c.wrote = true, true
		if s.data.Effects.Count() > 1 && meetsArbitraryKeys(c.lastCommand) {
			s.propagate(s.data.Effects.TakeUnwrapped())
		} else {
			s.propagate(s.data.Effects.Take())
		}
	}
	c.streamOffset = s.node.Offset()
	if c.tracking != nil {
		c.settleCaching()
	}
	s.current = nil
	s.settleReply(c, start)
}

// meetsArbitraryKeys reports whether a command's only effects are to delete unrelated keys that it found expired.
func meetsArbitraryKeys(spec *command.Spec) bool {
	return spec != nil && (spec.FullName == "scan" || spec.FullName == "randomkey")
}

// propagate is the one way from a unit's effects to everything that keeps a copy of the writes.
func (s *Server) propagate(firstDB, lastDB int, encoded []byte) {
	if len(encoded) > 0 {
		s.node.Feed(firstDB, lastDB, encoded)
		if s.aof.log != nil {
			s.appendToLog(firstDB, lastDB, encoded)
		}
	}
}
