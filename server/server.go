// Package server is a Redis-compatible server.
//
// Each connection has a goroutine that parses requests, takes the one executor
// lock for a batch of them, and writes the replies after releasing it. So
// commands run one at a time. Every field of Server and of its parts is guarded
// by that lock unless its comment says otherwise.
//
// Lock order: the executor lock, then saver.fileLock, the log's locks or a connection's output.
package server

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-db/redoubt/internal/daemon"
	"github.com/redoubt-db/redoubt/internal/logging"
	"github.com/redoubt-db/redoubt/internal/network"
	"github.com/redoubt-db/redoubt/internal/pubsub"
	"github.com/redoubt-db/redoubt/internal/secure"
	"github.com/redoubt-db/redoubt/internal/version"
	"github.com/redoubt-db/redoubt/internal/wire"
	"github.com/redoubt-db/redoubt/replication"
	"github.com/redoubt-db/redoubt/server/internal/command"
	"github.com/redoubt-db/redoubt/server/internal/commands"
	"github.com/redoubt-db/redoubt/server/internal/database"
	"github.com/redoubt-db/redoubt/server/internal/keyspace"
	"github.com/redoubt-db/redoubt/server/internal/migrate"
	"github.com/redoubt-db/redoubt/server/internal/settings"
	"github.com/redoubt-db/redoubt/server/internal/vfs"
)

// Config is a server's configuration. Make one with LoadConfig.
type Config struct {
	loaded      settings.Loaded
	ownsProcess bool
}

// LoadConfig reads a command line without the program's name, `[FILE] [--directive value ...]`,
// and the files that it names. An error names the file, the line and the cause.
func LoadConfig(args []string) (*Config, error) {
	loaded, err := settings.Load(args)
	if err != nil {
		return nil, err
	}
	return &Config{loaded: loaded}, nil
}

// Server is one server. Several can run in one process.
type Server struct {
	// These do not change after New.
	log        *logging.Logger
	files      vfs.FS
	configPath string
	directives *settings.Table
	table      *command.Table
	startedAt  time.Time
	unixSocket *network.Listeners
	tls        *secure.Keeper
	owned      *ownedProcess // nil in a process that is shared
	// laterSignals is set by Run.
	laterSignals <-chan struct{}
	// published is the same as settings, for readers without the lock.
	published atomic.Pointer[settings.Settings]
	// ctx ends when the server has stopped serving. Run then waits for goroutines.
	ctx        context.Context
	stop       context.CancelCauseFunc
	goroutines sync.WaitGroup

	mu    sync.Mutex // the executor lock; take it with lock and unlock
	clock clock
	// settings is replaced, never changed.
	settings  *settings.Settings
	limits    command.Limits
	listeners *network.Listeners
	runID     string
	http      httpPort

	data    *database.Dataset
	node    *replication.Node
	clients clientSet
	// current is the client whose command is running, or nil.
	current *client
	// outgoing lists the clients that have replies to send at the next unlock.
	outgoing []*client
	courier  courier
	buffers  wire.Buffers

	access        access
	standing      standing
	failover      *failover // nil unless FAILOVER is under way
	gate          gate
	migrations    migrate.Pool
	keyWaits      keyWaits
	replicaWaits  []*replicaWait
	watches       watches
	subscriptions pubsub.Registry[*client]
	pause         pause
	saver         saver
	aof           appendOnly
	loading       *loading  // nil once the data at start is in place
	shutdown      *shutdown // nil unless one is under way
	stats         stats
	scripts       scripts
	traces        traces
	trackers      trackers
	memory        memoryUse
	eviction      eviction
	defrag        defragmenter
	debug         debugSwitches
}

// New opens the log and the listening sockets. Call Run next, which also closes them.
func New(config *Config) (*Server, error) {
	if config == nil || config.loaded.Settings == nil {
		return nil, errors.New("the configuration must come from LoadConfig")
	}
	if err := config.detach(); err != nil {
		return nil, err
	}
	initial := config.loaded.Settings
	log, err := initial.Daemon.OpenLog(initial.LogPath(), logging.Master, initial.LogLevel)
	if err != nil {
		return nil, err
	}
	log.Noticef("Redoubt %s is starting, compatible with Redis %s, pid %d", version.Redoubt, version.Redis, os.Getpid())
	for _, notice := range config.loaded.Notices {
		log.Warningf("%s", notice)
	}
	s := &Server{
		log: log, files: vfs.OS{}, configPath: config.loaded.Path, directives: settings.NewTable(),
		startedAt: time.Now(), runID: newRunID(), limits: command.DefaultLimits(), loading: &loading{},
	}
	s.standing.file.fixed = config.loaded.FixedReplicaOf
	s.table = command.NewTable(commands.All(), s.ownCommands())
	if err := s.openAccess(initial); err != nil {
		log.Warningf("Can't set up access control: %v", err)
		log.StopSyslog()
		return nil, err
	}
	if err := s.openSockets(initial); err != nil {
		log.StopSyslog()
		return nil, err
	}
	s.ctx, s.stop = context.WithCancelCause(context.Background())
	s.stats.reset(s.table)
	s.openScripts()
	s.saver.savedAt = s.startedAt
	s.data = database.New(keyspace.NewStore(initial.Databases), observer{s})
	s.node = replication.NewNode(replicationHost{executorLock{s}}, log, replication.Options{})
	s.claimProcess(config)
	if err := s.openStanding(); err != nil {
		s.listeners.Close()
		s.http.listeners.Close()
		s.data.Store().Close()
		return nil, err
	}
	return s, nil
}

// ownCommands lists the commands that act on a connection or on the server, not on data.
func (s *Server) ownCommands() (specs []command.Spec) {
	for _, family := range [][]command.Spec{
		s.connectionCommands(),
		s.clientCommands(),
		s.transactionCommands(),
		s.pubsubCommands(),
		s.scriptCommands(),
		s.configCommands(),
		s.aclCommands(),
		s.infoCommands(),
		s.memoryCommands(),
		s.replicationCommands(),
		s.haCommands(),
		s.migrateCommands(),
		s.saveCommands(),
		s.shutdownCommands(),
		s.debugCommands(),
		s.introspectionCommands(),
	} {
		specs = append(specs, family...)
	}
	return specs
}

func newRunID() string {
	var random [20]byte
	rand.Read(random[:])
	return hex.EncodeToString(random[:])
}

// Run loads the data and serves until a SHUTDOWN command, or until ctx ends,
// which shuts down as SIGTERM does in Redis. If the final save fails it goes
// on serving and tries again, rather than lose the data. Call it once.
func (s *Server) Run(ctx context.Context) error {
	defer s.releaseProcess()
	s.lock()
	s.laterSignals = daemon.LaterSignals(ctx)
	s.serve(s.listeners)
	s.serveHTTP()
	s.unlock()
	s.goroutines.Go(func() { s.unixSocket.Serve(s.ctx, s.accept) })
	s.goroutines.Go(s.tendProcess)
	s.goroutines.Go(s.loadAtStart)
	s.goroutines.Go(s.runCron)
	s.goroutines.Go(func() { s.tls.Watch(s.ctx) })
	s.goroutines.Go(func() { s.shutDownAfter(ctx) })
	<-s.ctx.Done()

	s.lock()
	for _, c := range s.clients.all() {
		s.disconnect(c, "the server is stopping")
	}
	s.pause.stop()
	s.migrations.Close()
	s.unlock()
	s.node.Close()
	s.goroutines.Wait()
	s.lock()
	s.stopLog()
	s.unlock()
	s.data.Store().Close()
	if err := context.Cause(s.ctx); !errors.Is(err, context.Canceled) {
		s.log.Warningf("Stopped: %v", err)
		return err
	}
	s.log.Warningf("Redoubt is now ready to exit, bye bye...")
	return nil
}
