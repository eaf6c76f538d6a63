package catalog

var ListenWithPatience = listen

const OutsideState = outsideState
