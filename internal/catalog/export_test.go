package catalog

var ListenWithPatience = listen
