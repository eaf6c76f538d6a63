// Package ratelimit counts requests by key, in bounded memory, and bounds the lengthy calls that run at once.
package ratelimit

import (
	"net/netip"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// generationSize bounds the keys remembered, at twice this. A key that is pushed
// out starts afresh, so a flood of others never gets anyone refused.
const generationSize = 50_000

// Buckets gives each key a minute's allowance, which refills evenly. The zero Buckets is ready for use.
type Buckets[Key comparable] struct {
	mu sync.Mutex
	// A bucket that rests for a whole generation is full again, and so need not be kept.
	current, previous map[Key]*rate.Limiter
	turnedAt          time.Time
}

// Take spends one request of key's allowance and returns 0, or returns how long until there is one.
func (b *Buckets[Key]) Take(key Key, perMinute int, now time.Time) time.Duration {
	b.mu.Lock()
	defer b.mu.Unlock()
	if now.Sub(b.turnedAt) >= time.Minute || len(b.current) >= generationSize {
		b.previous, b.current, b.turnedAt = b.current, map[Key]*rate.Limiter{}, now
	}
	bucket := b.current[key]
	if bucket == nil {
		bucket = b.previous[key]
	}
	if bucket == nil || bucket.Burst() != perMinute {
		bucket = rate.NewLimiter(rate.Limit(perMinute)/60, perMinute)
	}
	b.current[key] = bucket
	if bucket.AllowN(now, 1) {
		return 0
	}
	return max(time.Millisecond, time.Duration((1-bucket.TokensAt(now))/float64(bucket.Limit())*float64(time.Second)))
}

// Source is what counts as one client: an IPv4 address, or the /64 that an IPv6 host can pick from at will.
func Source(addr netip.Addr) netip.Prefix {
	addr = addr.Unmap()
	source, _ := addr.Prefix(min(addr.BitLen(), 64)) // The length fits the address.
	return source
}
