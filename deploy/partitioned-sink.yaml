# A join spread over four sinks. Before applying it:
#
#   kubectl create secret generic cluster-key --from-file cluster.key
#
# and set the image to one built from deploy/Containerfile, and the claim to a
# volume that all four can write. Sources take --seed sink-0.sink:7470, and must
# be able to reach the pods' own addresses.
apiVersion: v1
kind: Service
metadata:
  name: sink
spec:
  clusterIP: None
  # A sink is ready only once its sources have found it.
  publishNotReadyAddresses: true
  selector:
    app: braid-sink
  ports:
    - {name: gossip-tcp, port: 7470, protocol: TCP}
    - {name: gossip-udp, port: 7470, protocol: UDP}
    - {name: data, port: 7471, protocol: UDP}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: sink
spec:
  completionMode: Indexed
  completions: 4
  parallelism: 4
  # A failed partition fails the sources, so the whole job has to be run again.
  backoffLimit: 0
  template:
    metadata:
      labels:
        app: braid-sink
    spec:
      subdomain: sink
      restartPolicy: Never
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
      containers:
        - name: braid
          image: registry.example.com/braid:latest
          args:
            - join
            - "@flights"
            - "@weather:3"
            - --on=origin
            - --time=time
            - --asof=backward
            - --partition=$(INDEX)/4
            - --name=sink-$(INDEX)
            - --bind=$(POD_IP):7470
            - --seed=sink-0.sink:7470
            - --key-file=/etc/braid/cluster.key
            - --timeout=10m
            - --memory=512MiB
            - --metrics=$(POD_IP):9470
            - --log-format=json
            - --output=/data/part-$(INDEX).parquet
          env:
            - name: INDEX
              valueFrom:
                fieldRef:
                  fieldPath: metadata.annotations['batch.kubernetes.io/job-completion-index']
            - name: POD_IP
              valueFrom:
                fieldRef:
                  fieldPath: status.podIP
          readinessProbe:
            httpGet: {path: /readyz, port: 9470}
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: key, mountPath: /etc/braid, readOnly: true}
            - {name: data, mountPath: /data}
            - {name: spill, mountPath: /tmp}
      volumes:
        - name: key
          secret: {secretName: cluster-key, defaultMode: 0440}
        - name: data
          persistentVolumeClaim: {claimName: braid-output}
        - name: spill
          emptyDir: {}
