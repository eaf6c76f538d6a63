package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"reflect"
	"runtime"
	"strings"
	"testing"
)

func packet(code uint32, rest string) []byte {
	return append(binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(8+len(rest))), code), rest...)
}

func TestReadPacketTellsTheKindsApart(t *testing.T) {
	long := strings.Repeat("n", 70)
	for _, c := range []struct {
		bytes []byte
		want  Packet
	}{
		{packet(codeSSL, ""), SSLRequest{}},
		{packet(codeGSSENC, ""), GSSENCRequest{}},
		{packet(codeCancel, "\x00\x00\x00\x07\x00\x00\x00\x09"), CancelKey{ProcessID: 7, Secret: 9}},
		{
			packet(protocol30, "user\x00ann\x00options\x00-c a=b\x00replication\x00Off\x00\x00"),
			&Startup{User: "ann", Database: "ann", Settings: map[string]string{"options": "-c a=b"}},
		},
		{
			packet(protocol30+2, "user\x00ann\x00database\x00"+long+"\x00_pq_.x\x001\x00replication\x00database\x00\x00"),
			&Startup{User: "ann", Database: long[:63], Replication: LogicalReplication, Settings: map[string]string{}, newerMinor: true, unknownOptions: []string{"_pq_.x"}},
		},
	} {
		if got, err := ReadPacket(bytes.NewReader(c.bytes)); err != nil || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%q: got %+v, %v", c.bytes, got, err)
		}
	}
}

func TestReadPacketRefusesWhatIsMalformed(t *testing.T) {
	for _, input := range [][]byte{
		{0, 0, 0, 4},
		[]byte("GET / HTTP/1.1\r\n"),
		packet(protocol30, "user\x00"+strings.Repeat("a", MaxStartupSize)+"\x00\x00"),
		packet(protocol30, ""),
		packet(protocol30, "user\x00ann"),
		packet(protocol30, "user\x00ann\x00"),
		packet(protocol30, "database\x00d\x00\x00"),
		packet(protocol30, "user\x00ann\x00\x00v\x00\x00"),
		packet(codeSSL, "x"),
		packet(codeCancel, "x"),
	} {
		if got, err := ReadPacket(bytes.NewReader(input)); !errors.Is(err, ErrMalformed) {
			t.Errorf("%.40q: got %v, %v", input, got, err)
		}
	}
	if _, err := ReadPacket(bytes.NewReader(packet(2<<16, ""))); !errors.Is(err, VersionError{Major: 2}) {
		t.Errorf("protocol 2.0: %v", err)
	}
}

func TestClaimedLengthsAllocateNothing(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, startupErr := ReadPacket(strings.NewReader("\x7f\xff\xff\xff"))
	_, saslErr := ReadSASLResponse(strings.NewReader("p\x7f\xff\xff\xff"))
	_, _, initialErr := ParseSASLInitial([]byte("SCRAM-SHA-256\x00\x7f\xff\xff\xff"))
	runtime.ReadMemStats(&after)
	for _, err := range []error{startupErr, saslErr, initialErr} {
		if !errors.Is(err, ErrMalformed) {
			t.Errorf("got %v", err)
		}
	}
	if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 64<<10 {
		t.Errorf("allocated %d bytes", allocated)
	}
}

func FuzzReadPacket(f *testing.F) {
	f.Add(packet(protocol30, "user\x00ann\x00_pq_.x\x001\x00\x00"))
	f.Add(packet(codeCancel, "12345678"))
	f.Add(packet(codeSSL, ""))
	f.Fuzz(func(t *testing.T, input []byte) {
		reader := bytes.NewReader(input)
		got, err := ReadPacket(reader)
		if read := len(input) - reader.Len(); read > MaxStartupSize || err == nil && read != int(binary.BigEndian.Uint32(input)) {
			t.Fatalf("read %d bytes", read)
		}
		startup, ok := got.(*Startup)
		if !ok {
			return
		}
		for name, value := range startup.Settings {
			if name == "" || name == "user" || name == "database" || name == "replication" || strings.ContainsRune(name+value, 0) {
				t.Fatalf("%q=%q would change the backend's login", name, value)
			}
		}
	})
}

func FuzzSASLResponse(f *testing.F) {
	f.Add(message(Password, []byte("SCRAM-SHA-256\x00\x00\x00\x00\x03n,,")))
	f.Add(message(Password, []byte("SCRAM-SHA-256\x00\xff\xff\xff\xff")))
	f.Fuzz(func(t *testing.T, input []byte) {
		body, err := ReadSASLResponse(bytes.NewReader(input))
		if err != nil {
			if !errors.Is(err, ErrMalformed) && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
				t.Fatal(err)
			}
			return
		}
		if mechanism, data, err := ParseSASLInitial(body); err == nil && len(mechanism)+5+len(data) != len(body) {
			t.Fatalf("%q became %q and %q", body, mechanism, data)
		}
	})
}
