package store

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"path"
	"strings"
	"sync/atomic"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"
	"golang.org/x/sync/errgroup"
)

const (
	// DefaultTimeout is Bucket.Timeout's default.
	DefaultTimeout = 30 * time.Second

	requestAttempts = 3
	maxPrefixSize   = 512
)

// ErrNoCredentials says that a Bucket lacks one of its keys.
var ErrNoCredentials = errors.New("a bucket needs an access key and its secret key")

// Bucket is an S3 bucket that exists.
type Bucket struct {
	// URL is http(s)://HOST[:PORT]/BUCKET[/PREFIX].
	URL string
	// Region is asked of the server if it is empty and the host does not name it.
	Region string
	// These are the only credentials that are ever used.
	AccessKey, SecretKey string
	// Timeout is how long the server may be silent before a request fails.
	Timeout time.Duration
	// Transport, if set, carries the requests, and Timeout does not apply.
	Transport http.RoundTripper
}

// Check reports what is wrong with the settings, without contacting the server.
func (b Bucket) Check() error {
	_, err := openBucket(b)
	return err
}

const parallelRemovals = 8

type bucket struct {
	client       minio.Core
	name, prefix string
}

// openBucket never quotes the URL, in case someone has put a key into it.
func openBucket(config Bucket) (*bucket, error) {
	address, err := url.Parse(config.URL)
	if err != nil || address.Scheme != "https" && address.Scheme != "http" || address.Host == "" ||
		address.User != nil || address.RawQuery != "" || address.Fragment != "" {
		return nil, errors.New("write https://HOST/BUCKET or https://HOST/BUCKET/PREFIX, without keys or a query")
	}
	name, prefix, _ := strings.Cut(strings.Trim(address.Path, "/"), "/")
	if err := s3utils.CheckValidBucketName(name); err != nil {
		return nil, fmt.Errorf("the URL's path must begin with a bucket's name: %w", err)
	}
	if prefix != "" && (len(prefix) > maxPrefixSize || path.Clean("/"+prefix) != "/"+prefix || s3utils.CheckValidObjectNamePrefix(prefix) != nil) {
		return nil, fmt.Errorf("the prefix must be a plain path of at most %d bytes", maxPrefixSize)
	}
	if config.AccessKey == "" || config.SecretKey == "" {
		return nil, ErrNoCredentials
	}
	if config.Transport == nil {
		config.Transport = newTransport(cmp.Or(config.Timeout, DefaultTimeout))
	}
	client, err := minio.NewCore(address.Host, &minio.Options{
		Creds:  credentials.NewStaticV4(config.AccessKey, config.SecretKey, ""),
		Secure: address.Scheme == "https", Region: config.Region, BucketLookup: lookupAt(*address, name),
		Transport: config.Transport, MaxRetries: requestAttempts,
	})
	if err != nil {
		return nil, errors.New("the URL's host is neither a host name nor an address")
	}
	keepHost(client, *address, name)
	return &bucket{client: *client, name: name, prefix: prefix}, nil
}

// lookupAt leaves the bucket's name in the path, as the URL has it, but for the services that take it only in front of their host.
func lookupAt(address url.URL, name string) minio.BucketLookupType {
	if s3utils.IsAliyunOSSEndpoint(address) || s3utils.IsAmazonFIPSEndpoint(address) || s3utils.IsS3ExpressBucket(name) {
		return minio.BucketLookupAuto
	}
	return minio.BucketLookupPath
}

// keepHost stops the library from choosing another of Amazon's hosts, which a firewall or a private endpoint would not let through.
// Only one that names no region must still give way to that of the bucket's region.
func keepHost(client *minio.Core, address url.URL, name string) {
	client.SetS3EnableDualstack(strings.Contains(address.Host, "dualstack."))
	// This is the library's only way to name the host. Without it, a region that it does not know would become us-east-1.
	if s3utils.GetRegionFromURL(address) != "" && !strings.Contains(name, ".") && !s3utils.IsS3ExpressBucket(name) {
		client.SetS3TransferAccelerate(address.Host)
	}
}

func (b *bucket) keyOf(name string) string { return path.Join(b.prefix, name) }

func (b *bucket) within(below string) backend { return &bucket{b.client, b.name, b.keyOf(below)} }

func (b *bucket) replace(ctx context.Context, key string, content []byte) error {
	_, err := b.client.Client.PutObject(ctx, b.name, key, bytes.NewReader(content), int64(len(content)), minio.PutObjectOptions{SendContentMd5: true})
	if err != nil {
		return err
	}
	// Earlier versions are tiny, and a refusal to delete them is reported for the archives.
	if earlier, err := b.listVersions(ctx, key, false); err == nil {
		_ = b.removeVersions(ctx, key, earlier)
	}
	return nil
}

func (b *bucket) get(ctx context.Context, key string) (io.ReadCloser, int64, error) {
	content, info, _, err := b.client.GetObject(ctx, b.name, key, minio.GetObjectOptions{})
	if minio.ToErrorResponse(err).Code == minio.NoSuchKey {
		return nil, 0, ErrMissing
	}
	return content, info.Size, err
}

func (b *bucket) remove(ctx context.Context, key string) error {
	if err := b.abortUploads(ctx, key); err != nil {
		return err
	}
	return b.removeObject(ctx, key)
}

func (b *bucket) removeMany(ctx context.Context, keys []string) error {
	var group errgroup.Group
	group.SetLimit(parallelRemovals)
	var failure atomic.Pointer[error]
	for _, key := range keys {
		if failure.Load() != nil {
			break
		}
		group.Go(func() error {
			err := b.removeObject(ctx, key)
			if err != nil && !errors.Is(err, ErrVersionsStay) {
				failure.Store(&err)
			}
			return err
		})
	}
	if err := group.Wait(); failure.Load() == nil {
		return err
	}
	return *failure.Load()
}

func (b *bucket) purge(ctx context.Context) error {
	for upload := range b.client.ListIncompleteUploads(ctx, b.name, b.prefix+"/", true) {
		if err := cmp.Or(upload.Err, ctx.Err()); err != nil {
			return err
		}
		if err := b.abortUploads(ctx, upload.Key); err != nil {
			return err
		}
	}
	var keys []string
	for object := range b.client.ListObjectsIter(ctx, b.name, minio.ListObjectsOptions{Prefix: b.prefix + "/", Recursive: true}) {
		if object.Err != nil {
			return object.Err
		}
		keys = append(keys, object.Key)
	}
	return cmp.Or(b.removeMany(ctx, keys), ctx.Err())
}

// list stays out of deeper prefixes, which may be other installations'.
func (b *bucket) list(ctx context.Context, prefix string, unfinished bool) (keys []string, err error) {
	if b.prefix != "" {
		prefix = b.prefix + "/" + prefix
	}
	note := func(key string, listErr error) {
		if err = cmp.Or(err, listErr); !strings.HasSuffix(key, "/") {
			keys = append(keys, key)
		}
	}
	if unfinished {
		for upload := range b.client.ListIncompleteUploads(ctx, b.name, prefix, false) {
			note(upload.Key, upload.Err)
		}
	} else {
		for object := range b.client.Client.ListObjects(ctx, b.name, minio.ListObjectsOptions{Prefix: prefix}) {
			note(object.Key, object.Err)
		}
	}
	return keys, cmp.Or(err, ctx.Err())
}

// newTransport limits silence rather than whole requests, which take as long as an archive is large.
func newTransport(timeout time.Duration) *http.Transport {
	dialer := net.Dialer{Timeout: timeout}
	return &http.Transport{
		Proxy: http.ProxyFromEnvironment,
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := dialer.DialContext(ctx, network, address)
			if err != nil {
				return nil, err
			}
			return timeoutConn{conn, timeout}, nil
		},
		IdleConnTimeout:    timeout / 2,
		DisableCompression: true,
	}
}

// timeoutConn fails once nothing has moved either way for its timeout.
type timeoutConn struct {
	net.Conn
	timeout time.Duration
}

func (c timeoutConn) Read(p []byte) (int, error) {
	_ = c.SetDeadline(time.Now().Add(c.timeout)) // It fails only if the read will.
	return c.Conn.Read(p)
}

// Write also extends the read that waits for the answer to an upload.
func (c timeoutConn) Write(p []byte) (int, error) {
	_ = c.SetDeadline(time.Now().Add(c.timeout))
	return c.Conn.Write(p)
}
