package backupstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"path"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"
)

const (
	// DefaultTimeout is Bucket.Timeout's default.
	DefaultTimeout = 30 * time.Second

	// partSize is the memory that an upload takes. With S3's 10,000 parts, an archive can have 156 GiB.
	partSize = 16 << 20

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
}

// Check reports what is wrong with the settings, without contacting the server.
func (b Bucket) Check() error {
	_, err := openBucket(b)
	return err
}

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
	client, err := minio.NewCore(address.Host, &minio.Options{
		Creds:  credentials.NewStaticV4(config.AccessKey, config.SecretKey, ""),
		Secure: address.Scheme == "https", Region: config.Region,
		Transport: newTransport(cmp.Or(config.Timeout, DefaultTimeout)), MaxRetries: requestAttempts,
	})
	if err != nil {
		return nil, errors.New("the URL's host is neither a host name nor an address")
	}
	return &bucket{client: *client, name: name, prefix: prefix}, nil
}

func (b *bucket) keyOf(name string) string { return path.Join(b.prefix, name) }

// put relies on the library to abort its upload if it fails.
func (b *bucket) put(ctx context.Context, key string, content io.Reader) error {
	if err := b.abortUploads(ctx, key); err != nil {
		return err
	}
	_, err := b.client.Client.PutObject(ctx, b.name, key, content, -1, minio.PutObjectOptions{
		PartSize: partSize, ContentType: "application/octet-stream", SendContentMd5: true,
	})
	return err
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
	return b.client.RemoveObject(ctx, b.name, key, minio.RemoveObjectOptions{})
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

// abortUploads frees the parts that a killed process has left, which no listing of objects shows.
func (b *bucket) abortUploads(ctx context.Context, key string) error {
	err := b.client.RemoveIncompleteUpload(ctx, b.name, key)
	if minio.ToErrorResponse(err).Code == minio.NoSuchUpload {
		return nil
	}
	return err
}
