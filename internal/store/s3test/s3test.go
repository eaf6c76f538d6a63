// Package s3test gives a test a bucket on a real S3 server, SeaweedFS, which listens only on loopback.
package s3test

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"axiomdb/internal/store"
)

const (
	bucketName   = "backups"
	startTimeout = 90 * time.Second

	// Another process may take a port between our look and the server's start.
	startAttempts = 3
)

// Server has one bucket, and ends with its test.
type Server struct {
	Bucket store.Bucket
	// Addr is the host and port in the bucket's URL.
	Addr string

	client *minio.Client
}

// Start runs the SeaweedFS that `make test` installs. Without it the test is skipped, or fails in CI.
func Start(t testing.TB) *Server {
	t.Helper()
	program := os.Getenv("AXIOMDB_TEST_WEED")
	if program == "" {
		const missing = "needs SeaweedFS: export AXIOMDB_TEST_WEED=$(scripts/seaweedfs)"
		if os.Getenv("CI") == "true" {
			t.Fatal(missing)
		}
		t.Skip(missing)
	}
	for attempt := 1; ; attempt++ {
		s := &Server{Bucket: store.Bucket{AccessKey: rand.Text(), SecretKey: rand.Text()}}
		err := s.launch(t, program)
		if err == nil {
			return s
		}
		if attempt == startAttempts {
			t.Fatal(err)
		}
	}
}

func (s *Server) launch(t testing.TB, program string) (err error) {
	dir := t.TempDir()
	identities := fmt.Sprintf(`{"identities": [{"name": "test", "actions": ["Admin", "Read", "Write", "List"],
		"credentials": [{"accessKey": %q, "secretKey": %q}]}]}`, s.Bucket.AccessKey, s.Bucket.SecretKey)
	if err := os.WriteFile(filepath.Join(dir, "s3.json"), []byte(identities), 0o600); err != nil {
		return err
	}
	args := []string{"-logtostderr", "server", "-dir=" + dir, "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false",
		"-master.raftHashicorp", "-master.electionTimeout=1s", "-master.volumeSizeLimitMB=256", "-volume.max=32", "-volume.minFreeSpace=0",
		"-filer", "-filer.localSocket=filer.sock", "-s3", "-s3.localSocket=s3.sock", "-s3.config=s3.json", "-s3.port.iceberg=0"}
	flags := []string{"s3.port", "s3.port.grpc", "master.port", "master.port.grpc", "volume.port", "volume.port.grpc", "filer.port", "filer.port.grpc"}
	ports := freePorts(t, len(flags))
	for i, flag := range flags {
		args = append(args, fmt.Sprintf("-%s=%d", flag, ports[i]))
	}
	s.Addr = fmt.Sprint("127.0.0.1:", ports[0])
	s.Bucket.URL = "http://" + s.Addr + "/" + bucketName
	s.client, err = minio.New(s.Addr, &minio.Options{Creds: credentials.NewStaticV4(s.Bucket.AccessKey, s.Bucket.SecretKey, ""), MaxRetries: 1})
	if err != nil {
		return err
	}

	var log bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = dir, []string{"HOME=" + dir, "TMPDIR=" + dir}, &log, &log
	endWithTests(cmd)
	if err := cmd.Start(); err != nil {
		return err
	}
	running, exited := context.WithCancel(context.Background())
	go func() {
		_ = cmd.Wait()
		exited()
	}()
	stop := func() {
		_ = cmd.Process.Kill()
		<-running.Done()
		for _, port := range ports { // It has no flag for the folder of these.
			sockets, _ := filepath.Glob(fmt.Sprintf("/tmp/seaweedfs-*-%d.sock", port))
			for _, socket := range sockets {
				_ = os.Remove(socket)
			}
		}
	}
	if err := s.awaitWrites(running); err != nil {
		stop()
		return fmt.Errorf("start SeaweedFS: %w\n%s", err, &log)
	}
	t.Cleanup(stop)
	return nil
}

func freePorts(t testing.TB, count int) (ports []int) {
	for range count {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		defer listener.Close()
		ports = append(ports, listener.Addr().(*net.TCPAddr).Port)
	}
	return ports
}

func (s *Server) awaitWrites(running context.Context) error {
	ctx, cancel := context.WithTimeout(running, startTimeout)
	defer cancel()
	for ; ; time.Sleep(100 * time.Millisecond) {
		_ = s.client.MakeBucket(ctx, bucketName, minio.MakeBucketOptions{}) // The write below says whether it exists.
		_, err := s.client.PutObject(ctx, bucketName, "ready", strings.NewReader("?"), 1, minio.PutObjectOptions{})
		if err == nil {
			return s.client.RemoveObject(ctx, bucketName, "ready", minio.RemoveObjectOptions{})
		}
		if ctx.Err() != nil {
			return err
		}
	}
}

// Keys lists the objects but for hidden ones, and the uploads that were neither completed nor aborted.
func (s *Server) Keys(t testing.TB) (keys []string) {
	t.Helper()
	var err error
	for object := range s.client.ListObjects(t.Context(), bucketName, minio.ListObjectsOptions{Recursive: true}) {
		if err = errors.Join(err, object.Err); !strings.HasPrefix(path.Base(object.Key), ".") {
			keys = append(keys, object.Key)
		}
	}
	for upload := range s.client.ListIncompleteUploads(t.Context(), bucketName, "", true) {
		keys, err = append(keys, upload.Key+" (unfinished)"), errors.Join(err, upload.Err)
	}
	if err != nil {
		t.Fatal(err)
	}
	return keys
}

// EnableVersioning makes the bucket keep what is replaced or deleted.
func (s *Server) EnableVersioning(t testing.TB) {
	t.Helper()
	if err := s.client.EnableVersioning(t.Context(), bucketName); err != nil {
		t.Fatal(err)
	}
}

// Versions has a key for each of its versions and delete markers.
func (s *Server) Versions(t testing.TB, prefix string) (keys []string) {
	t.Helper()
	for version := range s.client.ListObjectsIter(t.Context(), bucketName, minio.ListObjectsOptions{Prefix: prefix, Recursive: true, WithVersions: true}) {
		if keys = append(keys, version.Key); version.Err != nil {
			t.Fatal(version.Err)
		}
	}
	return keys
}

// Change replaces an object with what change makes of it.
func (s *Server) Change(t testing.TB, key string, change func([]byte) []byte) {
	t.Helper()
	object, err := s.client.GetObject(t.Context(), bucketName, key, minio.GetObjectOptions{})
	if err != nil {
		t.Fatal(err)
	}
	defer object.Close()
	content, err := io.ReadAll(object)
	if err == nil {
		content = change(content)
		_, err = s.client.PutObject(t.Context(), bucketName, key, bytes.NewReader(content), int64(len(content)), minio.PutObjectOptions{})
	}
	if err != nil {
		t.Fatal(err)
	}
}

// BeginUpload leaves what a process does that is killed while it uploads.
func (s *Server) BeginUpload(t testing.TB, key string) {
	t.Helper()
	if _, err := (minio.Core{Client: s.client}).NewMultipartUpload(t.Context(), bucketName, key, minio.PutObjectOptions{}); err != nil {
		t.Fatal(err)
	}
}
