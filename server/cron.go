package server

import (
	"time"

	"github.com/redoubt-db/redoubt/server/internal/turn"
)

const (
	// upkeepSlice is the longest that one step of background work holds the lock.
	upkeepSlice = 250 * time.Microsecond
	// upkeepPercent is the part of each tick that expiry may take, at the lowest active-expire-effort.
	upkeepPercent = 25
	samplePeriod  = 100 * time.Millisecond
	// A client that has been idle for trimAfter gives its buffers back.
	trimAfter = 2 * time.Second
)

// runCron does the periodic work, hz times a second.
func (s *Server) runCron() {
	var sampledAt, reviewedAt time.Time
	var turns turn.Giver
	defer turns.Close()
	for {
		period := time.Second / time.Duration(s.published.Load().Hz)
		select {
		case <-s.ctx.Done():
			return
		case <-time.After(period):
		}
		s.lock()
		if s.debug.noCron {
			s.unlock()
			continue
		}
		now := s.clock.now()
		s.node.Tick(now, s.pause.active())
		s.tickStanding(now)
		s.tickLog(now)
		s.saveIfDue(now)
		if now.Sub(sampledAt) >= samplePeriod {
			sampledAt = now
			s.sampleRates(now)
			s.wakePacerIfDue(s.measureMemory())
			s.evictClients()
		}
		if now.Sub(reviewedAt) >= time.Second {
			reviewedAt = now
			s.reviewClients(now)
			s.buffers.Trim()
			s.migrations.CloseIdle(now)
		}
		expiryPercent := time.Duration(upkeepPercent + 2*(s.settings.ActiveExpireEffort-1))
		defragPercent := time.Duration(s.planDefrag())
		s.unlock()

		s.inSlices(&turns, period, s.evictSome)
		s.inSlices(&turns, period*expiryPercent/100, s.upkeep)
		s.inSlices(&turns, period*defragPercent/100, s.defragment)
	}
}

// inSlices repeats work while it reports more to do, for at most about budget. Clients get the lock between slices.
func (s *Server) inSlices(turns *turn.Giver, budget time.Duration, work func() (more bool)) {
	for start := time.Now(); time.Since(start) < budget; turns.Give() {
		s.lock()
		more := !s.debug.noCron && work()
		s.unlock()
		if !more {
			return
		}
	}
}

// upkeep does one slice of expiry and of freeing memory, and reports whether there is more to do.
func (s *Server) upkeep() (more bool) {
	// A command that is still to be replayed may keep a key alive.
	if !s.debug.noActiveExpiry && s.loading == nil {
		s.prepareData(nil)
		more = s.data.ExpireSome(upkeepSlice)
		s.noteLatency("expire-cycle", time.Since(s.clock.now()))
		s.propagate(s.data.Effects.TakeUnwrapped())
		s.serveReadyKeys()
	}
	more = s.forgetTrackedKeys(forgetSliceKeys) || more
	return s.data.Store().Reclaim() || more
}

func (s *Server) sampleRates(now time.Time) {
	stats, counts := &s.stats, s.node.Status(now).Counts
	stats.commandRate.sample(now, stats.commandsProcessed)
	stats.readRate.sample(now, stats.readBytes.Load()+counts.ReceivedBytes)
	stats.writeRate.sample(now, stats.writtenBytes+counts.SentBytes)
	stats.replicationReadRate.sample(now, counts.ReceivedBytes)
	stats.replicationWriteRate.sample(now, counts.SentBytes)
}

// reviewClients closes clients that idle or lag, and shrinks the buffers of quiet ones.
func (s *Server) reviewClients(now time.Time) {
	for _, c := range s.clients.byID {
		idle := now.Sub(c.activeAt)
		if timeout := s.settings.Timeout; timeout > 0 && idle > timeout && c.class() == normalClass && c.parking == nil && !c.monitoring {
			s.disconnect(c, "it has been idle for longer than timeout")
			continue
		}
		s.enforceOutputLimit(c)
		if idle > trimAfter && !c.trimmed && !c.fromMaster {
			c.trimmed = true
			s.stats.trimmedClients++
			c.reply.Swap(nil)
			c.output.Trim()
			c.trimWanted.Store(true)
			c.wake()
		}
	}
}
