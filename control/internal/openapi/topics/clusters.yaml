paths:
  /v1/clusters:
    post:
      operationId: registerCluster
      tags: [Clusters]
      summary: Register a PostgreSQL cluster
      description: Admins only. The server logs in first, and reports what stays off without a superuser's help.
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/NewCluster"}
      responses:
        "201": {$ref: "#/components/responses/Cluster"}
        default: {$ref: "#/components/responses/Error"}
    get:
      operationId: listClusters
      tags: [Clusters]
      summary: List the clusters with their health and load, oldest first
      description: Admins only.
      parameters:
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: One page of clusters.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/ClusterPage"}
        default: {$ref: "#/components/responses/Error"}
  /v1/clusters/{id}:
    get:
      operationId: getCluster
      tags: [Clusters]
      summary: Read a cluster, with its warnings as they are now
      description: Admins only.
      parameters:
        - $ref: "#/components/parameters/id"
      responses:
        "200": {$ref: "#/components/responses/Cluster"}
        default: {$ref: "#/components/responses/Error"}
    patch:
      operationId: updateCluster
      tags: [Clusters]
      summary: Open or close a cluster, or change its URL or CA
      description: Admins only. A new URL is checked like the first, and must lead to the cluster's databases.
      parameters:
        - $ref: "#/components/parameters/id"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/ClusterPatch"}
      responses:
        "200": {$ref: "#/components/responses/Cluster"}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: removeCluster
      tags: [Clusters]
      summary: Remove a cluster that holds no project
      description: Admins only. The default cluster can only be closed.
      parameters:
        - $ref: "#/components/parameters/id"
      responses:
        "200": {$ref: "#/components/responses/Cluster"}
        default: {$ref: "#/components/responses/Error"}
components:
  responses:
    Cluster:
      description: The cluster.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Cluster"}
  schemas:
    ClusterName:
      type: string
      pattern: '^[a-z0-9][a-z0-9-]{0,39}$'
      description: 1 to 40 lower-case letters, digits and hyphens, of which the first is no hyphen.
      examples: [pg-2]
    ClusterURL:
      type: string
      maxLength: 4096
      description: >-
        The admin role's, with its password: postgresql://admin:PASSWORD@pg1,pg2/postgres. The role needs CREATEDB and
        CREATEROLE. Remote hosts are reached over verified TLS. It is stored sealed and never shown.
    ClusterAuthority:
      type: string
      maxLength: 262144
      description: PEM certificates to verify the server by. Empty means the system's authorities.
    NewCluster:
      type: object
      additionalProperties: false
      required: [name, url]
      properties:
        name: {$ref: "#/components/schemas/ClusterName"}
        url: {$ref: "#/components/schemas/ClusterURL"}
        ca_certificate: {$ref: "#/components/schemas/ClusterAuthority"}
        accepts_projects: {type: boolean, default: true}
    ClusterPatch:
      type: object
      additionalProperties: false
      properties:
        accepts_projects: {type: boolean}
        url: {$ref: "#/components/schemas/ClusterURL"}
        ca_certificate: {$ref: "#/components/schemas/ClusterAuthority"}
        name: {type: string, maxLength: 40, description: Cannot change.}
    Cluster:
      type: object
      additionalProperties: false
      required: [id, name, default, accepts_projects, hosts, admin_role, sslmode, has_ca_certificate, health, load, created_at]
      properties:
        id: {type: string, pattern: ^cls_}
        name: {$ref: "#/components/schemas/ClusterName"}
        default: {type: boolean, description: "The embedded cluster, or that of --cluster-url."}
        accepts_projects: {type: boolean}
        hosts: {type: array, items: {type: string}, description: Empty if this server has no address for it.}
        admin_role: {type: string}
        sslmode: {type: string}
        has_ca_certificate: {type: boolean}
        health:
          type: object
          additionalProperties: false
          required: [status, checked_at]
          properties:
            status: {type: string, enum: [healthy, unhealthy, unknown], description: Unknown if no worker has reported for 30 seconds.}
            error: {type: string}
            version: {type: string}
            primary_host: {type: string}
            checked_at: {$ref: "#/components/schemas/TimeOrNull"}
        load:
          type: object
          additionalProperties: false
          required: [projects, branches, storage_bytes, connections, max_connections]
          properties:
            projects: {type: integer}
            branches: {type: integer}
            storage_bytes: {type: integer}
            connections: {type: integer}
            max_connections: {type: integer}
        warnings:
          type: array
          description: What stays off or unsafe, with the remedy. Only in answers for which the cluster was asked.
          items:
            type: object
            additionalProperties: false
            required: [code, message]
            properties:
              code: {type: string, examples: [NO_TEMP_FILE_LIMIT]}
              message: {type: string}
        created_at: {$ref: "#/components/schemas/Time"}
    ClusterPage:
      type: object
      additionalProperties: false
      required: [data, pagination]
      properties:
        data: {type: array, items: {$ref: "#/components/schemas/Cluster"}}
        pagination: {$ref: "#/components/schemas/Pagination"}
