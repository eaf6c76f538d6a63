package backupstore

import "net/http"

const (
	MarkName        = markName
	PartSize        = partSize
	RenewalsPerMark = renewalsPerMark
)

// Through returns a bucket all of whose requests go to transport.
func (b Bucket) Through(transport http.RoundTripper) *Bucket {
	b.transport = transport
	return &b
}
