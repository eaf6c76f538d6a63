paths:
  /v1/branches/{id}/publications:
    post:
      operationId: createPublication
      tags: [Replication]
      summary: Create a publication of all tables, which takes a superuser in SQL
      description: >-
        Only owners may, on a branch with logical_replication. It is refused while a table has no replica identity,
        since UPDATE and DELETE would then fail on that table.
      parameters:
        - $ref: "#/components/parameters/id"
        - $ref: "#/components/parameters/prefer"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [name]
              properties:
                name: {type: string, minLength: 1, description: Up to 63 bytes., examples: [everything]}
      responses:
        "201":
          description: The publication.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Publication"}
        "202":
          description: The publication, and the job that creates it.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Publication"}
        default: {$ref: "#/components/responses/Error"}
    get:
      operationId: listPublications
      tags: [Replication]
      summary: List a branch's publications by name, also those made with SQL
      parameters:
        - $ref: "#/components/parameters/id"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/nameCursor"
      responses:
        "200":
          description: One page of publications.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [data, pagination]
                properties:
                  data: {type: array, items: {$ref: "#/components/schemas/Publication"}}
                  pagination: {$ref: "#/components/schemas/Pagination"}
        default: {$ref: "#/components/responses/Error"}
  /v1/branches/{id}/publications/{name}:
    delete:
      operationId: dropPublication
      tags: [Replication]
      summary: Drop a publication
      description: Only owners may.
      parameters:
        - $ref: "#/components/parameters/id"
        - {name: name, in: path, required: true, description: Percent-encoded., schema: {type: string}}
        - $ref: "#/components/parameters/prefer"
      responses:
        "200":
          description: The publication that was dropped.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/ReplicationObject"}
        "202":
          description: The publication, and the job that drops it.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/ReplicationObject"}
        default: {$ref: "#/components/responses/Error"}
  /v1/branches/{id}/replication-slots:
    get:
      operationId: listReplicationSlots
      tags: [Replication]
      summary: List a branch's logical replication slots by name, with their lag
      parameters:
        - $ref: "#/components/parameters/id"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/nameCursor"
      responses:
        "200":
          description: One page of slots.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [data, pagination]
                properties:
                  data: {type: array, items: {$ref: "#/components/schemas/ReplicationSlot"}}
                  pagination: {$ref: "#/components/schemas/Pagination"}
        default: {$ref: "#/components/responses/Error"}
  /v1/branches/{id}/replication-slots/{name}:
    delete:
      operationId: dropReplicationSlot
      tags: [Replication]
      summary: Drop a replication slot, ending its consumer's connection
      description: Only owners may.
      parameters:
        - $ref: "#/components/parameters/id"
        - {name: name, in: path, required: true, description: Percent-encoded., schema: {type: string}}
        - $ref: "#/components/parameters/prefer"
      responses:
        "200":
          description: The slot that was dropped.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/ReplicationObject"}
        "202":
          description: The slot, and the job that drops it.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/ReplicationObject"}
        default: {$ref: "#/components/responses/Error"}
components:
  schemas:
    Publication:
      type: object
      additionalProperties: false
      required: [branch_id, name, all_tables]
      properties:
        branch_id: {type: string, pattern: ^br_}
        name: {type: string}
        all_tables: {type: boolean}
        job_id: {$ref: "#/components/schemas/JobID", description: Only with 202.}
    ReplicationSlot:
      type: object
      additionalProperties: false
      required: [branch_id, name, plugin, status, lag_bytes, retained_bytes, limit_bytes]
      properties:
        branch_id: {type: string, pattern: ^br_}
        name: {type: string}
        plugin: {type: string}
        status:
          type: string
          enum: [active, inactive, lost]
          description: An active slot has a consumer. A lost one was given up, and can only be dropped.
        lag_bytes: {type: [integer, "null"], description: The WAL that the consumer has yet to confirm. Null if the slot is lost or still being made.}
        retained_bytes: {type: [integer, "null"], description: The WAL that is kept for the slot. Null if it is lost.}
        limit_bytes: {type: [integer, "null"], description: A slot that retains more is given up. Null if the operator has lifted the limit.}
    ReplicationObject:
      type: object
      additionalProperties: false
      required: [branch_id, name]
      properties:
        branch_id: {type: string, pattern: ^br_}
        name: {type: string}
        job_id: {$ref: "#/components/schemas/JobID", description: Only with 202.}
