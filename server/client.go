package server

import (
	"cmp"
	"maps"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/redoubt-db/redoubt/internal/acl"
	"github.com/redoubt-db/redoubt/internal/wire"
	"github.com/redoubt-db/redoubt/protocol"
	"github.com/redoubt-db/redoubt/replication"
	"github.com/redoubt-db/redoubt/server/internal/command"
	"github.com/redoubt-db/redoubt/server/internal/settings"
)

// client is the state of one connection.
type client struct {
	// These do not change.
	id          int64
	conn        net.Conn // only output may close it
	output      *wire.Output
	connectedAt time.Time
	// fromMaster marks the link to this server's master, whose commands are never refused or answered.
	fromMaster bool

	// The connection's goroutine shares these with the executor; see connection.go.
	parked        atomic.Bool
	hasBacklog    atomic.Bool
	trimWanted    atomic.Bool
	withCourier   atomic.Bool
	inputBytes    atomic.Int64
	inputRoom     atomic.Int64
	authenticated atomic.Bool
	// everAuthenticated outlasts RESET, as the replies before that do.
	everAuthenticated bool

	user *acl.User
	// exempt says that the client has logged in as a user who may do everything, so that nothing needs checking.
	exempt bool

	call command.Call
	// reply collects output until unlock moves it to output.
	reply protocol.Writer
	// pushes holds messages for the client that arose during its own command, until that has replied.
	pushes   protocol.Writer
	outgoing bool // it is in Server.outgoing
	// unconfirmed says that reply shows data, so that it must pass the gate.
	unconfirmed bool
	// wrote says that reply acknowledges a write.
	wrote   bool
	replies replyMode

	name, libraryName, libraryVersion string
	noTouch, noEvict                  bool
	lastCommand                       *command.Spec
	activeAt                          time.Time
	trimmed                           bool
	measuredBytes                     int64 // its part of Server.memory
	overSoftLimitSince                time.Time

	subscribed  bool
	monitoring  bool
	tracking    *tracking    // nil unless CLIENT TRACKING is on
	transaction *transaction // nil outside MULTI
	watching    watchList
	parking     *parking // nil unless parked
	// streamOffset is the stream's length after the client's last command, which WAIT waits for.
	streamOffset int64

	standing    clientStanding
	syncRequest replication.Request
	replica     *replication.Replica // set once it has sent SYNC or PSYNC

	// leaving stops further commands; the connection closes once the replies have left.
	leaving bool
	// gone means that the server has forgotten the client.
	gone bool
}

// replyMode is the state of CLIENT REPLY.
type replyMode uint8

const (
	repliesOn replyMode = iota
	repliesOff
	repliesSkipNext
	repliesSkipThis
)

// clientClass is the TYPE of CLIENT KILL and CLIENT LIST.
type clientClass string

const (
	normalClass  clientClass = "normal"
	pubsubClass  clientClass = "pubsub"
	replicaClass clientClass = "replica"
	masterClass  clientClass = "master"
)

func (c *client) class() clientClass {
	switch {
	case c.fromMaster:
		return masterClass
	case c.replica != nil:
		return replicaClass
	case c.subscribed:
		return pubsubClass
	}
	return normalClass
}

// isLink reports whether the connection carries replication, in either direction.
func (c *client) isLink() bool { return c.fromMaster || c.replica != nil }

// outputLimit returns the client's limit. The backlog enforces a replica's.
func (c *client) outputLimit(limits *settings.OutputLimits) *settings.OutputLimit {
	if c.subscribed {
		return &limits.PubSub
	}
	return &limits.Normal
}

// clientSet is the clients that the server knows.
type clientSet struct {
	byID   map[int64]*client
	lastID int64
	// lingering counts connections that are forgotten but still sending their last replies.
	lingering int
}

// all returns the clients, oldest first, in a slice of the caller's own.
func (set *clientSet) all() []*client {
	return slices.SortedFunc(maps.Values(set.byID), func(a, b *client) int { return cmp.Compare(a.id, b.id) })
}

func (s *Server) addClient(conn net.Conn) *client {
	s.clients.lastID++
	now := s.clock.now()
	c := &client{id: s.clients.lastID, conn: conn, output: wire.NewOutput(conn), connectedAt: now, activeAt: now}
	c.output.Share(&s.buffers)
	c.call = *command.NewCall(s.data, &s.limits)
	c.call.Reply = &c.reply
	s.logOut(c)
	if s.clients.byID == nil {
		s.clients.byID = map[int64]*client{}
	}
	s.clients.byID[c.id] = c
	return c
}

// forget removes every trace of a client but its output.
func (s *Server) forget(c *client) {
	if c.gone {
		return
	}
	c.gone, c.leaving = true, true
	delete(s.clients.byID, c.id)
	s.resume(c)
	s.resetSession(c)
	if c.replica != nil {
		c.replica.Detach()
	}
	s.leaveStanding(c)
}

// resetSession ends what a client has open, for RESET and for a closed connection.
func (s *Server) resetSession(c *client) {
	s.endTransaction(c)
	s.subscriptions.Drop(c)
	c.subscribed = false
	s.stopTracking(c)
	s.stopMonitoring(c)
}

// disconnect closes a connection at once. Replies that have not left are dropped.
func (s *Server) disconnect(c *client, reason string) {
	if !c.gone {
		s.log.Verbosef("Closing client %d (%s): %s", c.id, c.conn.RemoteAddr(), reason)
	}
	s.forget(c)
	c.output.Close()
}

// dismiss closes a connection once its replies have left.
func (s *Server) dismiss(c *client) {
	c.leaving = true
	if c != s.current {
		s.resume(c)
		c.wake()
	}
}
