// Package postmaster runs a PostgreSQL server as a supervised child process.
//
// The server listens only on a Unix socket in a folder that no other user can
// enter, and asks every role for its password. A process may run any number of them.
package postmaster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pulse"
)

const (
	superuser = "postgres"
	port      = "5432" // Only a part of the socket's name.

	firstRestartDelay = 50 * time.Millisecond
	lastRestartDelay  = 5 * time.Second
)

// ErrWrongPassword says that the data was made with another Config.Password.
var ErrWrongPassword = errors.New("the superuser has another password")

// ErrKilled says that a start was ended from outside, as when the system runs out of memory. Another may work.
var ErrKilled = errors.New("PostgreSQL was killed")

// VersionError says that the programs of the version that made the data were not found.
type VersionError struct {
	DataDir string
	Major   int
	cause   error
}

func (e *VersionError) Error() string {
	return fmt.Sprintf("the data in %s was made by PostgreSQL %d, and only that version can open it: %v", e.DataDir, e.Major, e.cause)
}

func (e *VersionError) Unwrap() error { return e.cause }

// Config describes a server.
type Config struct {
	// Name is what logs and errors call the server, such as "the server of main".
	Name string
	// Dir is the cluster's folder, created if missing. The caller keeps other processes out of it.
	Dir string
	// FindTools returns the server's programs for the data's version, which is 0 if there is no data yet.
	FindTools pgtools.Finder
	// Password is given to a new cluster's superuser, and must stay the same afterwards.
	Password string
	// SetUp holds the statements, each of one line, that a new cluster runs before its first start.
	SetUp []string
	// SetUpTemplates are run before those, in template0 and in template1. What they create counts as built in.
	SetUpTemplates []string
	// InitArgs are further arguments of initdb.
	InitArgs []string
	// Options override the settings that are sized from the machine's memory, and those of Tuning.
	Options []Option
	// Tuning, if set, gives the settings that change while the server runs. See Server.WriteSettings.
	Tuning func() []Option
	// BeforeStart, if set, runs before each start and restart, before anything is written for it.
	BeforeStart func() error
	// Disposable gives up crash safety for speed. It is for tests.
	Disposable bool
	Logger     *slog.Logger
}

// Server is a running server. It is restarted whenever it dies, until Stop.
type Server struct {
	config    Config
	tools     pgtools.Tools
	folder    *folder
	socketDir string
	writing   sync.Mutex // the settings file
	down      atomic.Bool
	yields    atomic.Bool

	stopSupervising context.CancelFunc
	supervised      chan struct{} // Closed when the supervisor has returned.
	postmaster      *process      // The supervisor's until then.
}

// Start creates or recovers the cluster, and returns once it accepts logins. ctx bounds only the start.
func Start(ctx context.Context, config Config) (*Server, error) {
	folder, err := openFolder(config.Dir)
	if err != nil {
		return nil, fmt.Errorf("open %s's folder: %w", config.Name, err)
	}
	s := &Server{config: config, folder: folder, supervised: make(chan struct{})}
	if err := s.start(ctx); err != nil {
		return nil, errors.Join(err, s.release())
	}
	ctx, s.stopSupervising = context.WithCancel(context.WithoutCancel(ctx))
	go s.supervise(ctx)
	return s, nil
}

// Create is Start without the start.
func Create(ctx context.Context, config Config) error {
	folder, err := openFolder(config.Dir)
	if err != nil {
		return fmt.Errorf("open %s's folder: %w", config.Name, err)
	}
	return errors.Join((&Server{config: config, folder: folder}).create(ctx), folder.close())
}

func (s *Server) create(ctx context.Context) error {
	major, err := MajorIn(s.folder.path)
	if err != nil {
		return err
	}
	switch s.tools, err = s.config.FindTools(major); {
	case err != nil && major != 0:
		return &VersionError{filepath.Join(s.config.Dir, dataName), major, err}
	case err != nil:
		return err
	}
	if major == 0 {
		s.log(slog.LevelInfo, "creating %s", "version", s.tools.Major)
		if err := s.initialize(ctx); err != nil {
			return fmt.Errorf("create %s: %w", s.config.Name, err)
		}
	}
	return nil
}

func (s *Server) start(ctx context.Context) error {
	err := s.create(ctx)
	// This comes first, because a server left by a killed process still uses the old socket folder.
	if err == nil && MayBeRunning(s.folder.path) {
		err = s.clearLeftovers(ctx)
	}
	if err != nil {
		return err
	}
	if err := s.prepare(); err != nil {
		return fmt.Errorf("start %s: %w", s.config.Name, err)
	}
	if s.socketDir, err = s.folder.newSocketDir(); err != nil {
		return fmt.Errorf("create %s's socket folder: %w", s.config.Name, err)
	}
	if s.postmaster, err = s.launch(ctx); err != nil {
		return fmt.Errorf("start %s: %w", s.config.Name, err)
	}
	return nil
}

// CheckLogin logs in as the superuser.
func (s *Server) CheckLogin(ctx context.Context) error {
	conn, err := pgconn.Connect(ctx, s.URL("postgres"))
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Code == "28P01" {
		return ErrWrongPassword
	}
	if err != nil {
		return fmt.Errorf("log in to %s: %w", s.config.Name, err)
	}
	return conn.Close(ctx)
}

// URL returns the superuser's URL for a database. It holds the password, and stays valid across restarts of PostgreSQL.
func (s *Server) URL(database string) string {
	return superuserURL(s.socketDir, s.config.Password, database)
}

// RunningURL is Server.URL for a server that another process runs in dir.
func RunningURL(dir, password, database string) (string, error) {
	socketDir, err := readSocketLink(dir)
	if err != nil {
		return "", fmt.Errorf("find the socket of the server in %s, which must be running: %w", dir, err)
	}
	return superuserURL(socketDir, password, database), nil
}

func superuserURL(socketDir, password, database string) string {
	u := url.URL{
		Scheme:   "postgresql",
		User:     url.UserPassword(superuser, password),
		Path:     "/" + database,
		RawQuery: "host=" + socketDir + "&port=" + port + "&sslmode=disable",
	}
	return u.String()
}

// Socket returns the path of the server's socket.
func (s *Server) Socket() string { return filepath.Join(s.socketDir, socketName) }

// IsDown reports whether the server has died and is not back yet.
func (s *Server) IsDown() bool { return s.down.Load() }

// Tools returns the programs that the cluster runs on.
func (s *Server) Tools() pgtools.Tools { return s.tools }

// DataDir returns PostgreSQL's data directory.
func (s *Server) DataDir() string { return s.folder.join(dataName) }

// Stop ends all sessions, writes a checkpoint and waits for every process of the
// cluster. If ctx ends first it skips the checkpoint, which the next start makes up for.
func (s *Server) Stop(ctx context.Context) error {
	s.stopSupervising()
	<-s.supervised
	err := s.postmaster.stop(ctx)
	return errors.Join(err, s.clearLeftovers(context.WithoutCancel(ctx)), s.release())
}

func (s *Server) release() error {
	var err error
	if s.socketDir != "" {
		err = s.folder.removeSocketDir()
	}
	return errors.Join(err, s.folder.close())
}

func (s *Server) supervise(ctx context.Context) {
	defer close(s.supervised)
	delay := firstRestartDelay
	for {
		started := time.Now()
		select {
		case <-ctx.Done():
			return
		case <-s.postmaster.exited:
		}
		s.down.Store(true)
		s.log(slog.LevelError, "%s died; restarting it", "cause", s.postmaster.exitReason())
		if time.Since(started) > time.Second {
			delay = firstRestartDelay
		}
		for restarted := false; !restarted; delay = min(2*delay, lastRestartDelay) {
			if pulse.Sleep(ctx, delay) != nil {
				return
			}
			err := s.restart(ctx)
			if restarted = err == nil; !restarted && ctx.Err() == nil {
				s.log(slog.LevelError, "%s does not start; trying again", "error", err)
			}
		}
		s.down.Store(false)
		s.log(slog.LevelInfo, "%s is back")
		if s.yields.Load() {
			_, _ = s.Yield() // It worked before.
		}
	}
}

func (s *Server) restart(ctx context.Context) error {
	if err := s.clearLeftovers(ctx); err != nil {
		return err
	}
	if err := s.prepare(); err != nil {
		return err
	}
	if err := s.folder.resetSocketDir(s.socketDir); err != nil {
		return err
	}
	postmaster, err := s.launch(ctx)
	if err == nil {
		s.postmaster = postmaster
	}
	return err
}

func (s *Server) prepare() error {
	if s.config.BeforeStart != nil {
		if err := s.config.BeforeStart(); err != nil {
			return err
		}
	}
	return s.WriteSettings()
}

// log puts the server's name into the message.
func (s *Server) log(level slog.Level, message string, args ...any) {
	s.config.Logger.Log(context.Background(), level, fmt.Sprintf(message, s.config.Name), args...) //nolint:sloglint // It is fixed for each server.
}
