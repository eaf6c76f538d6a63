package backupstore

const (
	MarkName        = markName
	RenewalsPerMark = renewalsPerMark
)
