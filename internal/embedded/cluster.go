// Package embedded runs a private PostgreSQL cluster as a supervised child process.
//
// The cluster listens only on a Unix socket in a folder that no other user can
// enter, and asks every role for its password.
package embedded

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/pg/pgtools"
)

const (
	// CatalogDatabase exists in every embedded cluster, closed to all but the superuser.
	CatalogDatabase = "axiomdb_catalog"

	superuser = "postgres"
	port      = "5432" // Only a part of the socket's name.

	firstRestartDelay = 50 * time.Millisecond
	lastRestartDelay  = 5 * time.Second
)

// Config describes an embedded cluster.
type Config struct {
	// Dir is the cluster's folder, created if missing. The caller keeps other processes out of it.
	Dir string
	// ToolsDir holds PostgreSQL's programs. If empty, those of the data's version are searched for.
	ToolsDir string
	// Password is given to a new cluster's superuser, and must stay the same afterwards.
	Password string
	// Options override the settings that are sized from the machine's memory.
	Options []Option
	// Disposable gives up crash safety for speed. It is for tests.
	Disposable bool
	Logger     *slog.Logger
}

// Cluster is a running embedded cluster. It is restarted whenever it dies, until Stop.
type Cluster struct {
	config    Config
	tools     pgtools.Tools
	folder    *folder
	socketDir string
	tuning    tuning

	stopSupervising context.CancelFunc
	supervised      chan struct{} // Closed when the supervisor has returned.
	server          *server       // The supervisor's until then.
}

// Start creates or recovers the cluster, and returns once it accepts logins. ctx bounds only the start.
func Start(ctx context.Context, config Config) (*Cluster, error) {
	folder, err := openFolder(config.Dir)
	if err != nil {
		return nil, fmt.Errorf("open the embedded cluster's folder: %w", err)
	}
	c := &Cluster{config: config, folder: folder, supervised: make(chan struct{})}
	if err := c.start(ctx); err != nil {
		return nil, errors.Join(err, c.release())
	}
	ctx, c.stopSupervising = context.WithCancel(context.WithoutCancel(ctx))
	go c.supervise(ctx)
	return c, nil
}

func (c *Cluster) start(ctx context.Context) error {
	major, err := c.folder.major()
	if err != nil {
		return err
	}
	if c.tools, err = findTools(c.config, major); err != nil {
		return err
	}
	if major == 0 {
		c.config.Logger.Info("creating the embedded cluster", "version", c.tools.Major)
		if err := c.initialize(ctx); err != nil {
			return fmt.Errorf("create the embedded cluster: %w", err)
		}
	}
	// This comes first, because a server left by a killed process still uses the old socket folder.
	if err := c.clearLeftovers(ctx); err != nil {
		return err
	}
	if err := c.prepareDisk(); err != nil {
		return fmt.Errorf("start the embedded cluster: %w", err)
	}
	if c.socketDir, err = c.folder.newSocketDir(); err != nil {
		return fmt.Errorf("create the embedded cluster's socket folder: %w", err)
	}
	if c.server, err = c.launch(ctx); err != nil {
		return fmt.Errorf("start the embedded cluster: %w", err)
	}
	if err := c.checkLogin(ctx); err != nil {
		return errors.Join(err, c.server.stop(ctx))
	}
	return nil
}

func (c *Cluster) checkLogin(ctx context.Context) error {
	conn, err := pgconn.Connect(ctx, c.URL("postgres"))
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Code == "28P01" {
		return fmt.Errorf("the embedded cluster in %s was made under another master key: put the original key back", c.config.Dir)
	}
	if err != nil {
		return fmt.Errorf("log in to the embedded cluster: %w", err)
	}
	return conn.Close(ctx)
}

// URL returns the superuser's URL for a database. It holds the password, and stays valid across restarts of PostgreSQL.
func (c *Cluster) URL(database string) string {
	return superuserURL(c.socketDir, c.config.Password, database)
}

// RunningURL is Cluster.URL for a cluster that another process runs in dir.
func RunningURL(dir, password, database string) (string, error) {
	socketDir, err := readSocketLink(dir)
	if err != nil {
		return "", fmt.Errorf("find the socket of the embedded cluster in %s, which must be running: %w", dir, err)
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

// Tools returns the programs that the cluster runs on.
func (c *Cluster) Tools() pgtools.Tools { return c.tools }

// Stop ends all sessions, writes a checkpoint and waits for every process of the
// cluster. If ctx ends first it skips the checkpoint, which the next start makes up for.
func (c *Cluster) Stop(ctx context.Context) error {
	c.stopSupervising()
	<-c.supervised
	err := c.server.stop(ctx)
	return errors.Join(err, c.clearLeftovers(context.WithoutCancel(ctx)), c.release())
}

func (c *Cluster) release() error {
	var err error
	if c.socketDir != "" {
		err = c.folder.removeSocketDir()
	}
	return errors.Join(err, c.folder.close())
}

func (c *Cluster) supervise(ctx context.Context) {
	defer close(c.supervised)
	delay := firstRestartDelay
	for {
		started := time.Now()
		select {
		case <-ctx.Done():
			return
		case <-c.server.exited:
		}
		c.config.Logger.Error("the embedded cluster died; restarting it", "cause", c.server.exitReason())
		if time.Since(started) > time.Second {
			delay = firstRestartDelay
		}
		for restarted := false; !restarted; delay = min(2*delay, lastRestartDelay) {
			if pause(ctx, delay) != nil {
				return
			}
			err := c.restart(ctx)
			if restarted = err == nil; !restarted && ctx.Err() == nil {
				c.config.Logger.Error("the embedded cluster does not start; trying again", "error", err)
			}
		}
		c.config.Logger.Info("the embedded cluster is back")
	}
}

func (c *Cluster) restart(ctx context.Context) error {
	if err := c.clearLeftovers(ctx); err != nil {
		return err
	}
	if err := c.prepareDisk(); err != nil {
		return err
	}
	if err := c.folder.resetSocketDir(c.socketDir); err != nil {
		return err
	}
	server, err := c.launch(ctx)
	if err == nil {
		c.server = server
	}
	return err
}

func pause(ctx context.Context, length time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(length):
		return nil
	}
}
