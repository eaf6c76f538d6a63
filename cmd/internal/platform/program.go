package platform

// Program says which parts a process runs.
type Program int

// Only Serve has an embedded cluster.
const (
	Serve Program = iota
	Gateway
	Control
	Worker
)

// RunsGateway reports whether the program has the data path.
func (p Program) RunsGateway() bool { return p == Serve || p == Gateway }

// RunsAPI reports whether the program has the API and the console.
func (p Program) RunsAPI() bool { return p == Serve || p == Control }

// RunsWorker reports whether the program carries out jobs.
func (p Program) RunsWorker() bool { return p == Serve || p == Worker }

// HasClients reports whether users connect to the program, which then needs a certificate.
func (p Program) HasClients() bool { return p != Worker }

// UsesBackups reports whether the program writes or reads archives.
func (p Program) UsesBackups() bool { return p != Gateway }
