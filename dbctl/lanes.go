package dbctl

// lane is a class of jobs of which a worker runs only so many at once, so that slow ones never take every place.
type lane int

const (
	quickLane lane = iota
	rowsLane       // jobs that take as long as a database is large
	storeLane      // jobs that take as long as a bucket is silent
)

const (
	// quickJobs is several times the copies of one project, so that a busy one leaves room.
	quickJobs = 10
	// rowsJobs is twice what one project may have, and twice what the schedule starts.
	rowsJobs  = 4
	storeJobs = 2

	concurrentJobs = quickJobs + rowsJobs + storeJobs
)

type lanes map[lane]chan struct{}

// newLanes gives quick jobs no limit of their own: they may have every place that the others leave.
func newLanes() lanes {
	return lanes{
		quickLane: make(chan struct{}, concurrentJobs),
		rowsLane:  make(chan struct{}, rowsJobs),
		storeLane: make(chan struct{}, storeJobs),
	}
}

// newClusterLanes are what one of several clusters may have of a worker's places: never all of them, in case it hangs.
func newClusterLanes() lanes {
	return lanes{
		quickLane: make(chan struct{}, quickJobs),
		rowsLane:  make(chan struct{}, rowsJobs-1),
		storeLane: make(chan struct{}, storeJobs),
	}
}

// ticket is for one job. enter takes a place if there is one, and leave frees whatever it took.
func (l lanes) ticket(which lane) (enter func() bool, leave func()) {
	entered := false
	enter = func() bool {
		select {
		case l[which] <- struct{}{}:
			entered = true
		default:
		}
		return entered
	}
	return enter, func() {
		if entered {
			<-l[which]
		}
	}
}
