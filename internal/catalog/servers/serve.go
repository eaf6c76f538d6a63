package servers

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"axiomdb/internal/pulse"
	"axiomdb/internal/secrets"
)

const (
	sslRequest = "\x00\x00\x00\x08\x04\xd2\x16\x2f"

	handshakeTimeout = 10 * time.Second
	// maxHandshakes bounds the connections that have yet to show a certificate. More wait in the listener's queue.
	maxHandshakes = 1024

	// acceptRetry is the pause after Accept fails, as it does without a free file descriptor.
	acceptRetry = 50 * time.Millisecond
)

// keepAlive finds a lost machine within a minute. Until then its backends keep their servers awake.
func keepAlive() net.KeepAliveConfig {
	return net.KeepAliveConfig{Enable: true, Idle: 15 * time.Second, Interval: 10 * time.Second, Count: 4}
}

// Serve is the port through which other processes reach a host's servers. Call it once the host knows its
// folder, with a listener on --host-address, and record that address in the host's row. When ctx
// ends, it closes the listener and every connection, and returns nil.
//
// A client sends an SSLRequest. Both sides then show certificates that come from the master key, and the
// client's TLS server name says which server it wants, and whether that may wake. The host answers with an
// ErrorResponse, or with an empty NoticeResponse after which all bytes are the server's.
func Serve(ctx context.Context, listener net.Listener, key *secrets.MasterKey, host LocalHost, logger *slog.Logger) error {
	defer listener.Close()
	config, err := hostTLS(key, host.FolderID())
	if err != nil {
		return err
	}
	var clients sync.WaitGroup
	defer clients.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	context.AfterFunc(ctx, func() { _ = listener.Close() })

	handshakes, logBudget := semaphore.NewWeighted(maxHandshakes), rate.NewLimiter(1, 10)
	for handshakes.Acquire(ctx, 1) == nil {
		socket, err := listener.Accept()
		if err != nil {
			if handshakes.Release(1); errors.Is(err, net.ErrClosed) && ctx.Err() == nil {
				return fmt.Errorf("accept on the host's port: %w", err)
			}
			_ = pulse.Sleep(ctx, acceptRetry)
			continue
		}
		clients.Go(func() {
			defer socket.Close()
			defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
			client := tls.Server(socket, config)
			err := acceptTLS(client)
			if handshakes.Release(1); err == nil {
				serveClient(ctx, client, host)
			} else if !errors.Is(err, io.EOF) && ctx.Err() == nil && logBudget.Allow() {
				logger.Warn("the host's port refused a connection", "address", socket.RemoteAddr().String(), "error", err)
			}
		})
	}
	return nil
}

func acceptTLS(client *tls.Conn) error {
	socket := client.NetConn()
	if tcp, ok := socket.(*net.TCPConn); ok {
		_ = tcp.SetKeepAliveConfig(keepAlive())
	}
	_ = socket.SetDeadline(time.Now().Add(handshakeTimeout))
	var request [len(sslRequest)]byte
	if _, err := io.ReadFull(socket, request[:]); err != nil {
		return err
	}
	if string(request[:]) != sslRequest {
		refuse(socket, "28000", "this port is for AxiomDB's own programs: connect to the gateway")
		return errors.New("it did not ask for TLS")
	}
	if _, err := io.WriteString(socket, "S"); err != nil {
		return err
	}
	if err := client.Handshake(); err != nil {
		return err
	}
	return socket.SetDeadline(time.Time{})
}

func serveClient(ctx context.Context, client *tls.Conn, host LocalHost) {
	defer client.Close()
	serverID, wake, ok := parseServerName(client.ConnectionState().ServerName)
	if !ok {
		refuse(client, otherCode, "the TLS server name names no server")
		return
	}
	waking, cancel := context.WithTimeout(ctx, WakeTimeout)
	server, err := host.Dial(waking, serverID, wake)
	if cancel(); err != nil {
		code := codeOf(err)
		if isStoppingOrStarting(err) {
			code = socketClosedCode
		}
		refuse(client, code, err.Error())
		return
	}
	defer server.Close()
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if _, err := io.WriteString(client, "N\x00\x00\x00\x05\x00"); err == nil {
		pipe(client, server)
	}
}

// pipe ends when the server closes, which tells a client that its backend has gone or its cancel request is done.
func pipe(client, server net.Conn) {
	var requests sync.WaitGroup
	requests.Go(func() {
		_, _ = io.Copy(server, client)
		if half, ok := server.(interface{ CloseWrite() error }); !ok || half.CloseWrite() != nil {
			_ = server.Close()
		}
	})
	_, _ = io.Copy(client, server)
	_, _ = client.Close(), server.Close()
	requests.Wait()
}

func refuse(client io.Writer, code, message string) {
	response, _ := (&pgproto3.ErrorResponse{Severity: "FATAL", SeverityUnlocalized: "FATAL", Code: code, Message: message}).Encode(nil)
	_, _ = client.Write(response)
}
