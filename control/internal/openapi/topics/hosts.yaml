paths:
  /v1/hosts:
    get:
      operationId: listHosts
      tags: [Hosts]
      summary: List the hosts of dedicated branches with their health and load, oldest first
      description: Admins only. A worker with --host-dir registers itself.
      parameters:
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: One page of hosts.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/HostPage"}
        default: {$ref: "#/components/responses/Error"}
  /v1/hosts/{id}:
    get:
      operationId: getHost
      tags: [Hosts]
      summary: Read a host
      description: Admins only.
      parameters:
        - $ref: "#/components/parameters/id"
      responses:
        "200": {$ref: "#/components/responses/Host"}
        default: {$ref: "#/components/responses/Error"}
    patch:
      operationId: updateHost
      tags: [Hosts]
      summary: Open or close a host
      description: Admins only. The embedded host and the default cluster open and close together.
      parameters:
        - $ref: "#/components/parameters/id"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/HostPatch"}
      responses:
        "200": {$ref: "#/components/responses/Host"}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: removeHost
      tags: [Hosts]
      summary: Remove a host that holds no branch
      description: >-
        Admins only. The embedded host can only be closed. Projects that would have put new branches on the host
        get the branch_hosting shared.
      parameters:
        - $ref: "#/components/parameters/id"
      responses:
        "200": {$ref: "#/components/responses/Host"}
        default: {$ref: "#/components/responses/Error"}
components:
  responses:
    Host:
      description: The host.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Host"}
  schemas:
    Hosting: {type: string, enum: [shared, dedicated], description: "A shared branch is a database in a cluster. A dedicated one has a server of its own, on a host."}
    HostPatch:
      type: object
      additionalProperties: false
      properties:
        accepts_projects: {type: boolean}
    Host:
      type: object
      additionalProperties: false
      required: [id, name, embedded, accepts_projects, health, address, free_bytes, size_bytes, memory_bytes, memory_used_bytes,
        versions, copy_on_write, load, created_at]
      properties:
        id: {type: string, pattern: ^(host|cls)_, description: The embedded host has the id of the default cluster.}
        name: {type: string}
        embedded: {type: boolean, description: It runs beside the embedded cluster of axiomd serve.}
        accepts_projects: {type: boolean}
        health:
          type: object
          additionalProperties: false
          required: [status, checked_at]
          properties:
            status: {type: string, enum: [healthy, unhealthy, unknown], description: Unknown if the host has not reported for 30 seconds.}
            error: {type: string}
            checked_at: {$ref: "#/components/schemas/Time"}
        address: {type: string, description: "Where other processes reach its servers, as host:port. Empty if none can."}
        free_bytes: {type: integer, description: On the file system of its folder.}
        size_bytes: {type: integer, description: Of that file system.}
        memory_bytes: {type: integer, description: The memory budget of its servers.}
        memory_used_bytes: {type: integer}
        versions: {type: array, items: {type: integer}, description: "Major versions of PostgreSQL, with the default for new projects first."}
        copy_on_write: {type: boolean, description: "Its file system has reflinks, so data branches share their source's blocks."}
        load:
          type: object
          additionalProperties: false
          required: [projects, branches, running]
          properties:
            projects: {type: integer, description: Those with a branch on the host.}
            branches: {type: integer}
            running: {type: integer, description: Branches whose server runs.}
        created_at: {$ref: "#/components/schemas/Time"}
    HostPage:
      type: object
      additionalProperties: false
      required: [data, pagination]
      properties:
        data: {type: array, items: {$ref: "#/components/schemas/Host"}}
        pagination: {$ref: "#/components/schemas/Pagination"}
