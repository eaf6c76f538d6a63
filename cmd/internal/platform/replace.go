package platform

import (
	"context"
	"errors"
	"maps"
	"os"
	"time"

	"axiomdb/cmd/internal/datadir"
	"axiomdb/cmd/internal/handover"
	"axiomdb/cmd/internal/listeners"
	"axiomdb/internal/pulse"
)

const (
	lockHandle = "data folder"

	// replacedGrace is the gateway's limit on a login. Draining would end those under way,
	// and the clients that have yet to send their first statement.
	replacedGrace = 10 * time.Second
)

// Replace hands the ports over to a new run of the binary. It returns nil when it is time to call Stop.
func (p *Platform) Replace(ctx context.Context) error {
	if p.chain == nil {
		return errors.New("only `axiomd gateway` is replaced on SIGUSR2: restart this program instead")
	}
	p.config.Logger.Info("starting a successor")
	if err := p.chain.Replace(ctx); err != nil {
		// The successor may have got as far as to give its own id.
		return errors.Join(err, p.announceSelf(ctx))
	}
	p.config.Logger.Info("replaced; serving the present clients for a while", "pid", os.Getpid(), "grace", replacedGrace.String())
	_ = pulse.Sleep(ctx, replacedGrace) // A signal only cuts the wait short.
	return nil
}

func (p *Platform) joinChain(context.Context) (err error) {
	if p.chain, err = handover.Join(); err == nil {
		p.life.onStop(func(context.Context) error {
			p.chain.Close()
			return nil
		})
	}
	return err
}

func (p *Platform) lockDataDir() (*datadir.Dir, error) {
	if p.chain == nil {
		return datadir.Open(p.config.DataDir)
	}
	lock, err := p.chain.InheritedFile(lockHandle)
	if err != nil {
		return nil, err
	}
	if lock != nil {
		return datadir.Inherit(p.config.DataDir, lock)
	}
	dir, err := datadir.Open(p.config.DataDir)
	if err != nil {
		return nil, err
	}
	if err := p.chain.PassFile(lockHandle, dir.ShareLock()); err != nil {
		return nil, errors.Join(err, dir.Close())
	}
	return dir, nil
}

// bind fills p.listeners with those of a predecessor, and opens the rest.
func (p *Platform) bind(addresses map[string]listeners.Address) error {
	if p.chain != nil {
		for name := range addresses {
			listener, err := p.chain.InheritedListener(name)
			if err != nil {
				return err
			}
			if listener != nil {
				p.listeners[name] = listener
				delete(addresses, name)
			}
		}
	}
	opened, err := listeners.Open(addresses, p.dir, p.config.Logger)
	maps.Copy(p.listeners, opened)
	if err != nil || p.chain == nil {
		return err
	}
	for name, listener := range opened {
		if p.listeners[name], err = p.chain.PassListener(name, listener); err != nil {
			return err
		}
	}
	return nil
}

func (p *Platform) supervisor() handover.Supervisor {
	return handover.Supervisor{PIDFile: p.config.PIDFile}
}

func (p *Platform) releasePredecessor(context.Context) error {
	if err := p.chain.Ready(); err != nil {
		p.config.Logger.Warn("the predecessor ended before this process was ready", "error", err)
	}
	return nil
}

// announceSelf comes before a predecessor's exit, which the supervisor would take for the end of the service.
func (p *Platform) announceSelf(context.Context) error {
	p.dir.Claim()
	err := p.supervisor().Ready()
	if errors.Is(err, handover.ErrNotNotified) {
		p.config.Logger.Warn("systemd was not told that this process is ready", "error", err)
		return nil
	}
	return err
}

// standDown tells balancers and the supervisor of a stop, unless a successor carries on.
func (p *Platform) standDown() {
	if p.replaced() {
		return
	}
	p.stopping.Store(true)
	_ = p.supervisor().Stopping() // The exit tells it too.
	if p.chain != nil {
		p.chain.Close()
	}
}

func (p *Platform) replaced() bool { return p.chain != nil && p.chain.Replaced() }
